"""The baseline of a small GET: a FastAPI route that returns the bytes of one file."""

import sys
from pathlib import Path

import uvicorn
from fastapi import FastAPI, Response


def serve(host: str, port: int, body: bytes) -> None:
    app = FastAPI()

    @app.get("/v1/networks/{network}/forecast")
    async def forecast() -> Response:
        return Response(body, media_type="application/json")

    uvicorn.run(app, host=host, port=port, log_level="warning", access_log=False)


if __name__ == "__main__":
    serve(sys.argv[1], int(sys.argv[2]), Path(sys.argv[3]).read_bytes())
