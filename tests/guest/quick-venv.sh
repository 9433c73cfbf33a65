#!/bin/sh
# The install script's $PYTHON in the guest. Its environments share the system's pip, as a copy takes minutes there.
set -e
python3 "$@" --without-pip
for environment; do :; done # the last argument
printf '#!/bin/sh\nexec %s/bin/python -m pip "$@"\n' "$environment" >"$environment/bin/pip"
chmod +x "$environment/bin/pip"
