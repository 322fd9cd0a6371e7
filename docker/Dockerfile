# A base needs glibc, useradd, and Python 3.11 to 3.13 with its venv module.
ARG BASE_IMAGE=python:3.13-slim

FROM ${BASE_IMAGE} AS build
WORKDIR /src
# Dependencies come first, so that a change of code reuses their layer.
COPY docker/requirements.txt ./
RUN python3 -m venv /opt/notmf \
    && /opt/notmf/bin/pip install --no-cache-dir --no-deps --requirement requirements.txt
COPY pyproject.toml README.md LICENSE ./
COPY core core
COPY service service
RUN /opt/notmf/bin/pip install --no-cache-dir --no-deps . \
    && /opt/notmf/bin/pip check

FROM ${BASE_IMAGE}
# The wheel of pyosmium needs the system's Expat, which slim images leave out.
# hadolint ignore=DL3008
RUN python3 -c "import ctypes; ctypes.CDLL('libexpat.so.1')" 2>/dev/null || (apt-get update \
    && apt-get install -y --no-install-recommends libexpat1 && rm -rf /var/lib/apt/lists/*)
RUN useradd --uid 10001 --user-group --no-create-home notmf \
    && install -d -o notmf -g notmf /data
COPY --from=build /opt/notmf /opt/notmf
ENV PATH=/opt/notmf/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    NOTMF_HOST=0.0.0.0 \
    NOTMF_PORT=8000 \
    NOTMF_DATA_DIR=/data
USER 10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=5s --start-period=60s \
    CMD ["python3", "-c", "import httpx, os; httpx.get('http://127.0.0.1:%s/readyz' % os.environ['NOTMF_PORT'], trust_env=False).raise_for_status()"]
ENTRYPOINT ["notmf"]
CMD ["serve"]
