"""Writes a Modelfile and a tiny Llama model with random weights, which Ollama can run without downloading anything."""

from pathlib import Path

import numpy as np
from gguf import GGUFWriter, TokenType

WIDTH = 64
TOKENS = ["<unk>", "<s>", "</s>", *(f"<0x{byte:02X}>" for byte in range(256))]
TOKEN_TYPES = [TokenType.UNKNOWN, TokenType.CONTROL, TokenType.CONTROL, *[TokenType.BYTE] * 256]

model = GGUFWriter("tiny.gguf", "llama")
model.add_block_count(1)
model.add_context_length(512)
model.add_embedding_length(WIDTH)
model.add_feed_forward_length(WIDTH)
model.add_head_count(1)
model.add_head_count_kv(1)
model.add_layer_norm_rms_eps(1e-5)
model.add_tokenizer_model("llama")
model.add_token_list(TOKENS)
model.add_token_types(TOKEN_TYPES)

matrices = ["attn_q", "attn_k", "attn_v", "attn_output", "ffn_gate", "ffn_up", "ffn_down"]
shapes: dict[str, tuple[int, ...]] = {f"blk.0.{name}": (WIDTH, WIDTH) for name in matrices}
shapes |= dict.fromkeys(["blk.0.attn_norm", "blk.0.ffn_norm", "output_norm"], (WIDTH,))
shapes["token_embd"] = (len(TOKENS), WIDTH)
random = np.random.default_rng(0)
for name, shape in shapes.items():
    model.add_tensor(f"{name}.weight", random.normal(0, 0.02, shape).astype(np.float32))

model.write_header_to_file()
model.write_kv_data_to_file()
model.write_tensors_to_file()
model.close()
Path("Modelfile").write_text("FROM ./tiny.gguf\n")
