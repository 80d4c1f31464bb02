#!/usr/bin/env bash
# Runs three NATS servers, one ingest and two workers on loopback, until Ctrl-C.
# Arguments go to ingest, in place of `--feed sim`. WAVEVOL names the program, and PORT the first
# of seven ports.
set -euo pipefail
PATH=$PATH:/usr/sbin
command -v nats-server > /dev/null || { echo "install nats-server first" >&2; exit 1; }
if [ -z "${WAVEVOL:-}" ]; then
    root=$(dirname "$0")/..
    cargo build --release --manifest-path "$root/Cargo.toml"
    WAVEVOL=${CARGO_TARGET_DIR:-$root/target}/release/wavevol
fi
port=${PORT:-4222}
folder=$(mktemp -d)
servers=() roles=()

stop() {
    # Workers need the servers to hand their partitions back.
    for group in "${roles[*]}" "${servers[*]}"; do
        for process in $group; do kill "$process" 2> /dev/null || true; done
        for process in $group; do wait "$process" || true; done
    done
    rm -r "$folder"
}
trap stop EXIT
trap 'exit 0' INT TERM
# Ctrl-C then reaches only this script, which stops the others in order.
set -m

addresses() { echo "nats://127.0.0.1:$1,nats://127.0.0.1:$(($1 + 1)),nats://127.0.0.1:$(($1 + 2))"; }
for n in 0 1 2; do
    nats-server --addr 127.0.0.1 --port $((port + n)) --name "server$n" --jetstream \
        --store_dir "$folder/$n" --log "$folder/$n.log" --cluster_name wavevol \
        --cluster "nats://127.0.0.1:$((port + 3 + n))" --routes "$(addresses $((port + 3)))" &
    servers+=($!)
done
for n in 0 1 2; do
    until grep -qs "Server is ready" "$folder/$n.log"; do
        kill -0 "${servers[n]}" 2> /dev/null || { cat "$folder/$n.log" >&2; exit 1; }
        sleep 0.1
    done
done

nats=$(addresses "$port")
[ $# -gt 0 ] || set -- --feed sim
"$WAVEVOL" ingest --nats "$nats" --replicas 3 --bar 1s "$@" &
roles+=($!)
for _ in 1 2; do
    "$WAVEVOL" work --nats "$nats" --replicas 3 --bar 1s &
    roles+=($!)
done
until "$WAVEVOL" status --nats "$nats" &> /dev/null; do
    kill -0 "${roles[1]}"
    sleep 0.5
done
"$WAVEVOL" subscribe "$nats" --quiet --http $((port + 6)) &
roles+=($!)
echo "try: wavevol status --nats $nats" >&2
wait
