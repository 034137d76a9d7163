# Shell functions for the programs that need a running systemd, udev or a screen. Each reads the installed files.

udevadm() {
    [ "$1" = trigger ] || return 0
    local rule
    rule=$(grep 'idVendor}=="2341", ATTRS{idProduct}=="0043"' /etc/udev/rules.d/*.rules)  # an Uno R3
    [[ $rule =~ SYMLINK\+=\"([^\"]+) ]] && ln -s ttyACM0 "/dev/${BASH_REMATCH[1]}"
    [[ $rule =~ GROUP=\"([^\"]+) ]] && chgrp "${BASH_REMATCH[1]}" /dev/ttyACM0
    [[ $rule =~ MODE=\"([^\"]+) ]] && chmod "${BASH_REMATCH[1]}" /dev/ttyACM0
}

setting() { sed -n "s/^$2=//p" "/etc/systemd/system/$1.service"; }

systemctl() {
    [ "$1 ${2-}" = "enable --now" ] || return 0
    shift 2
    command systemctl --root=/ enable "$@"
    for unit; do
        systemd-analyze verify --recursive-errors=no "$unit.service"
        local user group
        user=$(setting "$unit" User) group=$(setting "$unit" Group)
        install -d -m "$(setting "$unit" StateDirectoryMode)" -o "$user" -g "$group" \
            "/var/lib/$(setting "$unit" StateDirectory)"
        # With a network of its own, so that the page takes no port of the real system.
        unshare --net /usr/bin/python3 -I -c "$AWAIT_READY" "/run/$unit.notify" "$(setting "$unit" UMask)" \
            setpriv --reuid "$user" --regid "$group" --init-groups --no-new-privs \
            env $(setting "$unit" Environment) $(setting "$unit" ExecStart)
    done
}

AWAIT_READY='
import fcntl, os, socket, struct, subprocess, sys
SIOCSIFFLAGS, IFF_UP = 0x8914, 1
fcntl.ioctl(socket.socket(), SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", IFF_UP))
address, umask, *command = sys.argv[1:]
line = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
line.bind(address)
os.chmod(address, 0o666)
line.settimeout(90)
subprocess.Popen(command, cwd="/", umask=int(umask, 8), env=os.environ | {"NOTIFY_SOCKET": address})
while b"READY=1" not in line.recv(100):
    pass
'

chromium() { echo "opened $2"; }
export -f chromium
