# From the repository's root: docker build -f deploy/Dockerfile -t flagfall .
FROM python:3.11-slim AS build
COPY . /src
RUN python -m venv /opt/flagfall && /opt/flagfall/bin/pip install --no-cache-dir -c /src/constraints.txt /src

FROM python:3.11-slim
RUN useradd --uid 10001 --no-create-home flagfall && install -d -o flagfall -m 700 /var/lib/flagfall
COPY --from=build /opt/flagfall /opt/flagfall
ENV PATH=/opt/flagfall/bin:$PATH \
    NUMBA_CACHE_DIR=/tmp/numba \
    XDG_CACHE_HOME=/tmp/cache \
    FLAGFALL_DAEMON_LISTEN=0.0.0.0:8080
USER 10001
WORKDIR /var/lib/flagfall
VOLUME /var/lib/flagfall
EXPOSE 8080
HEALTHCHECK --start-period=90s \
    CMD ["python", "-c", "import urllib.request as u; u.urlopen('http://127.0.0.1:8080/healthz', timeout=3)"]
ENTRYPOINT ["flagfall"]
CMD ["serve"]
