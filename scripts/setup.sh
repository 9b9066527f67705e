#!/usr/bin/env bash
# Installs what a make target lacks: Debian packages, and Python packages in .venv.
# Usage: scripts/setup.sh venv|demo|docs|test|test-p4|test-cross|bench.
# PYTHON names the interpreter for a new .venv.
set -euo pipefail
cd "$(dirname "$0")/.."

LAB="openvswitch-switch iproute2 ethtool iputils-ping nftables procps"
case "${1:-}" in
venv) packages="" extras="" ;;
demo) packages="$LAB" extras="" ;;
docs) packages="" extras="docs" ;;
test) packages="$LAB iperf3 tcpdump mininet etcd-server chromium openssl strace" extras="test,docs" ;;
test-p4) packages="$LAB tcpdump" extras="test" ;;
test-cross) packages="$LAB qemu-user-static" extras="test" ;;
bench) packages="$LAB iperf3" extras="bench" ;;
*) echo "usage: $0 venv|demo|docs|test|test-p4|test-cross|bench" >&2 && exit 2 ;;
esac

say() { echo "setup: $*" >&2; }

as_root() { if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi; }

can_be_root() {
    [ "$(id -u)" = 0 ] && return
    command -v sudo >/dev/null && { sudo -n true 2>/dev/null || { [ -t 0 ] && sudo -v; }; }
}

installed() { [ "$(dpkg-query -W -f '${db:Status-Status}' "$1" 2>/dev/null)" = installed ]; }

# Debian starts a daemon on installing it, and at each boot. The lab and the tests run private
# ones, so a service that we bring stays off. One that was there before is left as it is.
apt_install() (
    policy=/usr/sbin/policy-rc.d
    if [ ! -e $policy ]; then
        trap 'as_root rm -f $policy' EXIT
        printf '#!/bin/sh\nexit 101\n' | as_root tee $policy >/dev/null
        as_root chmod +x $policy
    fi
    as_root apt-get -qq update || say "apt-get update failed; trying the lists at hand"
    as_root env DEBIAN_FRONTEND=noninteractive apt-get -qq -y -o DPkg::Lock::Timeout=120 \
        --no-install-recommends install "$@" >/dev/null || exit
    for package in "$@"; do
        case $package in openvswitch-switch | etcd-server)
            service=${package%-server}
            as_root systemctl -q disable "$service" 2>/dev/null ||
                as_root update-rc.d "$service" disable 2>/dev/null || true
            say "the $service service is left off; to have it: systemctl enable --now $service"
            ;;
        esac
    done
)

install_packages() {
    local missing=()
    for package in "$@"; do installed "$package" || missing+=("$package"); done
    if [ ${#missing[@]} = 0 ]; then
        return
    elif ! command -v apt-get >/dev/null; then
        say "no apt here, so these are yours to install, if they are missing: ${missing[*]}"
    elif ! can_be_root; then
        say "not root and no sudo, so going on without: ${missing[*]}"
    else
        say "installing ${missing[*]}"
        apt_install "${missing[@]}" || say "apt failed, so going on without: ${missing[*]}"
    fi
}

# is_python COMMAND LEAST MOST: is it Python 3.LEAST to 3.MOST?
is_python() { "$1" -c "import sys; sys.exit(not (3, $2) <= sys.version_info[:2] <= (3, $3))" 2>/dev/null; }

find_python() {
    local pyenv=${PYENV_ROOT:-${HOME:-}/.pyenv}
    for candidate in python3 python3.{13,12,11,10,9} "$pyenv"/versions/3.*/bin/python; do
        is_python "$candidate" "$1" "$2" && echo "$candidate" && return
    done
    return 1
}

make_venv() {
    "$1" -c 'import ensurepip' 2>/dev/null || install_packages python3-venv
    say "creating $2"
    "$1" -m venv "$2" || { say "$1 cannot create a virtual environment" && exit 1; }
}

# For --build-constraint, and a --python-version that installs for that version.
update_pip() { "$1/bin/python" -m pip install -q 'pip>=25.3'; }

pip_install() {
    local venv=$1 && shift
    say "installing $* in $venv"
    "$venv/bin/python" -m pip install -q "$@"
}

# once STAMP COMMAND...: runs the command, unless it has succeeded with these requirements.
once() {
    local stamp=$1 wanted && shift
    wanted=$(cat pyproject.toml scripts/setup.sh ezsegway_cli/commands/install_ryu.py | cksum)
    [ "$(cat "$stamp" 2>/dev/null)" = "$wanted" ] && return
    "$@"
    echo "$wanted" >"$stamp"
}

set_up_project() {
    pip_install .venv -e ".${extras:+[$extras]}"
    if is_python .venv/bin/python 9 13; then
        .venv/bin/ezsegway install-ryu >&2
    else
        say "Ryu 4.34 is known to run on Python 3.9 to 3.13, so the apps will run on os-ken"
    fi
}

ryu_constant() { .venv/bin/python -c "from ezsegway_cli.commands.install_ryu import $1; print($1)"; }

# What today's Ryu users have, with nothing mended.
set_up_stock_ryu() {
    make_venv "$1" .venv-stock
    update_pip .venv-stock
    local constraint=.venv-stock/build-constraint.txt
    ryu_constant BUILD_CONSTRAINT >"$constraint"
    pip_install .venv-stock --build-constraint "$constraint" "$(ryu_constant RYU)" eventlet==0.30.2
    pip_install .venv-stock -e .
}

# shellcheck disable=SC2086
install_packages $packages
if [ ! -x .venv/bin/pip ]; then
    [ -n "${PYTHON:-}" ] || find_python 9 99 >/dev/null || install_packages python3
    python=${PYTHON:-$(find_python 9 13 || find_python 9 99 || true)}
    is_python "$python" 9 99 || { say "Python 3.9 or later is needed" && exit 1; }
    make_venv "$python" .venv
fi
once .venv/.has-pip update_pip .venv
[ "$1" = venv ] || once ".venv/.has-${extras:-base}" set_up_project
if [ "$1" = test ] && python=$(find_python 9 9); then
    once .venv-stock/.has-ryu set_up_stock_ryu "$python"
fi
