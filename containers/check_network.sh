#!/bin/sh
# Solves a 3D case, with output and a restart, on two hosts whose MPI goes over TCP.
# The hosts are network namespaces. Run it as root on Linux, with iproute2, after `make demo`.
set -eu
cd "$(dirname "$0")/.."
PATH=$PWD/.venv/bin:$PATH
scratch=$(mktemp -d)
prefix=hdg$$
trap 'ip netns delete "${prefix}1"; ip netns delete "${prefix}2"; rm -rf "$scratch"' EXIT
for n in 1 2; do ip netns add "$prefix$n"; done
ip link add wire netns "${prefix}1" type veth peer name wire netns "${prefix}2"
for n in 1 2; do
    ip -n "$prefix$n" address add "10.77.0.$n/24" dev wire
    ip -n "$prefix$n" link set wire up
    ip -n "$prefix$n" link set lo up
done

# This takes the place of ssh. Each host has its own name and its own shared memory.
cat > "$scratch/remote" <<END
#!/bin/sh
host=$prefix\${1##*.}
shift
exec ip netns exec "\$host" unshare --uts --ipc sh -c "hostname \$host; mount -t tmpfs none /dev/shm; \$*"
END
chmod +x "$scratch/remote"
cat > "$scratch/case.toml" <<END
[problem]
viscosity = 0.1
exact = "exp(-t)*sin(2*x + 1)*cos(y - z/2)"
[mesh]
box = [[0, 0, 0], [1, 1, 1]]
cells = 6
[time]
end = 0.2
dt = 0.01
[output]
every = 5
END
on_two_hosts() {
    ip netns exec "${prefix}1" env UCX_TLS=tcp,self FI_PROVIDER=tcp mpirun -launcher rsh \
        -launcher-exec "$scratch/remote" -iface wire -hosts 10.77.0.1,10.77.0.2 -n 2 \
        hdg-burgers run "$scratch/case.toml" --json "$@"
}

alone=$(hdg-burgers run "$scratch/case.toml" --json --set output.directory=alone)
on_two_hosts --set time.end=0.1 >/dev/null
together=$(on_two_hosts --restart)
sent=$(ip netns exec "${prefix}2" cat /sys/class/net/wire/statistics/tx_bytes)
python - "$alone" "$together" "$sent" <<END
import json, sys
alone, together, sent = map(json.loads, sys.argv[1:])
print(f"error {together['error_u']:.6e} on two hosts, {alone['error_u']:.6e} on one; {sent:,} bytes sent")
assert abs(together["error_u"] / alone["error_u"] - 1) < 1e-4 and sent > 10**6
END
