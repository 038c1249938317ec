# One image for the API and the workers. PyPI's torch brings its own CUDA libraries, so it serves GPUs too.
FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/whyview \
    && /opt/whyview/bin/pip install --no-cache-dir --constraint constraints.txt '.[team,estimators]'

FROM python:3.11-slim-bookworm
# LightGBM's wheel does not bring the OpenMP runtime.
RUN apt-get update && apt-get install --yes --no-install-recommends libgomp1 && rm -rf /var/lib/apt/lists/*
# A new volume takes the owner of the folder that it is mounted on.
RUN useradd --create-home --uid 10001 whyview \
    && install --directory --owner whyview --group whyview /workspace /data
COPY --from=build /opt/whyview /opt/whyview
# On CUDA, torch would compile a kernel of our backward pass with Triton, which needs a C compiler. This image has none.
ENV PATH=/opt/whyview/bin:$PATH \
    TORCH_DISABLE_NATIVE_JIT=1 \
    WHYVIEW_WORKSPACE=/workspace
USER 10001
WORKDIR /home/whyview
VOLUME /workspace
EXPOSE 8000
CMD ["whyview", "serve", "--host", "0.0.0.0"]
