#!/bin/bash
# Installs SLURM and Open MPI from Debian's packages, unless they are there. It starts no service.
set -euo pipefail

packages=(slurmctld slurmd slurm-client munge openmpi-bin libopenmpi-dev iproute2)
if [ "$(id -u)" != 0 ] || ! command -v apt-get > /dev/null; then
    echo "make cluster needs root on Debian; run it in a container or a virtual machine" >&2
    exit 1
fi
present=$(dpkg-query --show --showformat='${db:Status-Status}\n' "${packages[@]}" 2> /dev/null || true)
[ "$(grep -cx installed <<< "$present")" = "${#packages[@]}" ] && exit

policy=/usr/sbin/policy-rc.d # packages ask it whether they may start their daemons
if [ ! -e $policy ]; then
    trap 'rm -f $policy' EXIT
    printf '#!/bin/sh\nexit 101\n' > $policy
    chmod +x $policy
fi
apt-get -qq update
DEBIAN_FRONTEND=noninteractive apt-get -qq install --no-install-recommends "${packages[@]}"
