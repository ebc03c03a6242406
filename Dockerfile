# docs/2-workflow/cluster.md says how to build and run this image.
FROM debian:bookworm-slim

RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates make python3-venv \
    && rm -rf /var/lib/apt/lists/*

COPY . /opt/rareindep
RUN PIP_NO_CACHE_DIR=1 make --directory /opt/rareindep extras

ENV PATH=/opt/rareindep/.venv/bin:$PATH
WORKDIR /study
CMD ["rareindep", "--help"]
