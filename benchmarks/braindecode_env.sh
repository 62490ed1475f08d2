#!/bin/sh
# Builds the environment that the benchmarks run braindecode in, and prints its Python (for BRAINDECODE_PYTHON).
# Usage: benchmarks/braindecode_env.sh [FOLDER]
set -eu

root=$(cd "$(dirname "$0")/.." && pwd)
folder=${1:-$root/.venv-braindecode}
python=$folder/bin/python

if [ ! -e "$folder/ready" ]; then
    "${PYTHON:-python3}" -m venv "$folder"
    "$python" -m pip install --quiet --no-compile -c "$root/constraints.txt" torch "braindecode>=1.8,<1.9" optuna >&2
    # torchaudio's compiled part may not fit this build of torch. braindecode imports it, and EEGNet does not use it.
    if ! "$python" -c "import torchaudio" 2>/dev/null; then
        for library in "$folder"/lib/python*/site-packages/torchaudio/lib/*.so; do
            mv "$library" "$library.unused"
        done
    fi
    "$python" -c "import optuna; from braindecode.models import EEGNet"
    touch "$folder/ready"
fi
echo "$python"
