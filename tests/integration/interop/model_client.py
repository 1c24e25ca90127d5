"""Calls a model API through a vendor's SDK.

Usage: model_client.py URL TOKEN (openai MODEL | anthropic MODEL | list | upload)
"""

import sys

url, token, task, *models = sys.argv[1:]

# Each SDK takes seconds to import, so only the one that is needed is imported.
if task == "anthropic":
    import anthropic

    messages = anthropic.Anthropic(base_url=url, api_key=token).messages
    try:
        for event in messages.create(
            model=models[0], max_tokens=9, messages=[{"role": "user", "content": "Hi"}], stream=True
        ):
            if event.type == "content_block_delta" and event.delta.type == "text_delta":
                print(event.delta.text)
    except anthropic.APIStatusError as error:
        sys.exit(f"{type(error).__name__}: {error.response.json()['error']['message']}")
else:
    import openai

    client = openai.OpenAI(base_url=f"{url}/v1", api_key=token)
    try:
        if task == "list":
            print(*(model.id for model in client.models.list()))
        elif task == "upload":
            print(client.files.create(file=("notes.jsonl", b"{}"), purpose="fine-tune").id)
        else:
            for chunk in client.chat.completions.create(
                model=models[0], messages=[{"role": "user", "content": "Hi"}], stream=True
            ):
                print(chunk.choices[0].delta.content)
    except openai.APIStatusError as error:
        assert isinstance(error.body, dict)
        sys.exit(f"{type(error).__name__}: {error.body['message']}")
