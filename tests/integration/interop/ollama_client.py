"""Uses the model `tiny` through Ollama's and OpenAI's packages, with the variables that Scopekey shows for a new token.

Usage: ollama_client.py (use | manage | exhaust)
"""

import json
import os
import sys

import ollama
import openai

MESSAGES = [{"role": "user", "content": "a b c"}]
OPTIONS = {"num_predict": 5}


def use() -> None:
    """Prints the visible models, and the number of requests with the input and the output that Ollama reports."""
    replies: list[ollama.ChatResponse | ollama.GenerateResponse | ollama.EmbedResponse] = [
        ollama.chat("tiny", MESSAGES, options=OPTIONS),
        list(ollama.chat("tiny:latest", MESSAGES, options=OPTIONS, stream=True))[-1],
        ollama.generate("tiny", "a b", options=OPTIONS),
        list(ollama.generate("tiny", "a b", options=OPTIONS, stream=True))[-1],
        ollama.embed("tiny", ["a b", "c"]),
    ]
    counts = [(reply.prompt_eval_count or 0, reply.eval_count or 0) for reply in replies]

    client = openai.OpenAI()
    completion = client.completions.create(model="tiny", prompt="a b", max_tokens=5)
    assert completion.usage
    # This stream does not ask for its usage, which is that of the same completion above.
    chunks = list(client.completions.create(model="tiny", prompt="a b", max_tokens=5, stream=True))
    assert all(chunk.choices for chunk in chunks)
    counts += [(completion.usage.prompt_tokens, completion.usage.completion_tokens)] * 2
    response = client.responses.create(model="tiny", input="a b", max_output_tokens=16)
    assert response.usage
    counts.append((response.usage.input_tokens, response.usage.output_tokens))
    # Ollama ignores this limit, so only the `max_tokens` that the gateway adds under a budget ends the output.
    chat = client.chat.completions.create(
        model="tiny", messages=[{"role": "user", "content": "a"}], max_completion_tokens=3
    )
    assert chat.usage and chat.usage.completion_tokens == 3
    counts.append((chat.usage.prompt_tokens, chat.usage.completion_tokens))

    assert ollama.show("tiny").details
    names = [model.model for model in ollama.list().models] + [model.model for model in ollama.ps().models]
    names += [model.id for model in client.models.list()]
    print(json.dumps({"models": names, "usage": [len(counts), *map(sum, zip(*counts, strict=True))]}))


def manage() -> None:
    ollama.copy("tiny", "copied")
    ollama.create("derived", from_="copied", system="Be brief.")
    ollama.delete("copied")
    print(*sorted(model.model or "" for model in ollama.list().models))


def exhaust() -> None:
    """Sends requests without a limit until the budget is spent. Prints what Ollama has counted, and the error."""
    total = 0
    for _ in range(100):
        try:
            reply = ollama.generate("tiny", "a b c d e f g h")
        except ollama.ResponseError as error:
            print(total, error.status_code, error.error)
            return
        total += (reply.prompt_eval_count or 0) + (reply.eval_count or 0)


if __name__ == "__main__":
    assert os.environ["OLLAMA_HOST"].startswith("http://127.0.0.1:")
    {"use": use, "manage": manage, "exhaust": exhaust}[sys.argv[1]]()
