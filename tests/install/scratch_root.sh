#!/bin/bash
# scratch_root.sh FOLDER PTY: run FOLDER/steps.sh as root in a scratch copy of this system.
#
# Start it in new mount and PID namespaces. The copy is an overlay whose changes live in memory, and it has a
# /dev of its own, so the steps can change nothing outside it but FOLDER, which they see as /mnt.
set -euo pipefail
folder=$1 pty=$2 root=$1/scratch/root
[ $$ = 1 ] || { echo "not in a PID namespace of its own" >&2; exit 1; }

mkdir "$folder/scratch"
mount -t tmpfs tmpfs "$folder/scratch"
mkdir "$folder"/scratch/{changes,work,root}
mount -t overlay overlay -o "lowerdir=/,upperdir=$folder/scratch/changes,workdir=$folder/scratch/work" "$root"
mount -t proc -o ro proc "$root/proc"
for empty in dev run tmp home; do
    mount -t tmpfs tmpfs "$root/$empty"
done
for device in /dev/{null,zero,random,urandom}; do
    touch "$root$device"
    mount --bind "$device" "$root$device"
done
ln -s /proc/self/fd "$root/dev/fd"
touch "$root/dev/ttyACM0"
mount --bind "$pty" "$root/dev/ttyACM0"
mount --bind "$folder" "$root/mnt"
cp --remove-destination /etc/resolv.conf /etc/hosts "$root/etc/"  # pip needs them, and they may be mounts

exec chroot "$root" /bin/bash -ex /mnt/steps.sh
