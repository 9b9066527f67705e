#!/usr/bin/env bash
# Unpacks Debian's Python and greenlet for another CPU, and writes DIRECTORY/python to run them.
# Usage: scripts/foreign_python.sh ARCH DIRECTORY. The machine's apt and dpkg state is left alone.
set -euo pipefail

say() { echo "setup: $*" >&2; }

[ $# = 2 ] || { echo "usage: $0 ARCH DIRECTORY" >&2 && exit 2; }
arch=$1
case $arch in
s390x) qemu=qemu-s390x-static ;;
ppc64el) qemu=qemu-ppc64le-static ;;
armhf) qemu=qemu-arm-static ;;
*) say "ARCH is s390x, ppc64el or armhf, not '$arch'" && exit 2 ;;
esac
for tool in "$qemu" apt-get dpkg-deb; do
    command -v "$tool" >/dev/null || { say "$tool is needed, and is not on PATH" && exit 1; }
done
directory=$(realpath -m "$2")
[ ! -x "$directory/python" ] || [ "$0" -nt "$directory/python" ] || exit 0

say "fetching Python and greenlet for $arch into $2"
state=$directory/apt root=$directory/root
rm -rf "$state" "$root" "$directory/python"
trap 'rm -rf "$state"' EXIT
mkdir -p "$state"/{lists,archives}/partial "$root"
touch "$state/status"
# The machine's sources and proxies apply. Its hooks would act on its own lists and cache.
cat >"$state/apt.conf" <<END
APT::Architecture "$arch";
#clear APT::Architectures;
APT::Architectures { "$arch"; };
APT::Sandbox::User "$(id -un)";
Dir::State "$state";
Dir::State::lists "$state/lists";
Dir::State::status "$state/status";
Dir::Cache "$state";
Dir::Cache::archives "$state/archives";
Acquire::Languages "none";
#clear APT::Update;
END
apt=(apt-get -qq -c "$state/apt.conf")
"${apt[@]}" update || say "apt-get update failed; trying the lists that did arrive"
"${apt[@]}" -y --download-only --no-install-recommends install python3 python3-greenlet
for package in "$state"/archives/*.deb; do dpkg-deb -x "$package" "$root"; done
# From Debian 13, packages leave this link to the installer.
[ -e "$root/lib" ] || ln -s usr/lib "$root/lib"
# qemu would follow an absolute link out to the machine's own files.
find "$root" -type l -lname '/*' | while read -r link; do
    ln -sfnr "$root$(readlink "$link")" "$link"
done

cat >"$state/python" <<END
#!/bin/sh
root=\$(dirname "\$0")/root
exec $qemu -L "\$root" "\$root/usr/bin/python3" "\$@"
END
chmod +x "$state/python"
mv "$state/python" "$directory/python"
"$directory/python" -I -c 'import greenlet' || { rm "$directory/python" && exit 1; }
