#!/usr/bin/env bash
# Stores what a build writes, for later releases to open: fixtures.sh WAVEVOL FOLDER
# It makes only the files that FOLDER lacks, since a fixture is never rewritten.
set -euo pipefail
PATH=$PATH:/usr/sbin
wavevol=$(realpath "$1")
mkdir -p "$2"
cd "$2"
work=$(mktemp -d)
trap 'jobs -p | xargs -r kill; wait; rm -r "$work"' EXIT
nats=(--nats nats://127.0.0.1:14222)

await() { until "$@" &> /dev/null; do sleep 0.2; done; }
stop() { kill "$1" && wait "$1"; }
# The header, and the rows of a tick file from one time until another.
rows() { zcat -f "$1" | awk -v from="$2" -v until="$3" 'NR == 1 || ($0 >= from && $0 < until)'; }
is_drained() { "$wavevol" status --json "${nats[@]}" | jq -e 'all(.partitions[]; .owner and .lag == 0)'; }
has_lines() { [ "$(grep -c "$2" "$1")" -ge "$3" ]; }

if [ ! -e ticks.csv.gz ]; then
    "$wavevol" simulate market --symbols 1 --duration 49h --rate 0.03 | gzip -9n > ticks.csv.gz
fi
if [ ! -e recording ]; then
    zcat ticks.csv.gz | "$wavevol" run --feed stdin --http off --quiet --record recording
    rm recording/*.lock
fi

# A checkpoint, and the forecasts with which this build goes on from it.
replay() { "$wavevol" replay - --model glmsv --events forecast,tail_index --state "$work/state"; }
if [ ! -e checkpoint ]; then
    rows ticks.csv.gz 0 2026-01-07 | replay > /dev/null
    cp "$work/state/checkpoint" .
fi
if [ ! -e forecasts.jsonl.gz ]; then
    mkdir -p "$work/state"
    cp checkpoint "$work/state"
    zcat ticks.csv.gz | replay | grep '"type":"forecast"' | gzip -9n > forecasts.jsonl.gz
fi

# A server's store whose log is five hours ahead of the checkpoints, and those hours' forecasts.
if [ ! -e cluster.tar.gz ]; then
    "$wavevol" simulate market --symbols 3 --duration 53h --rate 0.02 --seed 2 > "$work/ticks.csv"
    options=("${nats[@]}" --bar 5m --partitions 2 --retention 36500d)
    serve() {
        nats-server -a 127.0.0.1 -p 14222 -js -sd "$work/store" -l "$work/nats.log" &
        server=$!
        await bash -c '< /dev/tcp/127.0.0.1/14222'
    }
    drain() {
        "$wavevol" work "${options[@]}" "$@" &
        await is_drained
        sleep 3
        stop $!
    }
    serve
    rows "$work/ticks.csv" 0 2026-01-07 | "$wavevol" ingest - "${options[@]}"
    drain
    if "$wavevol" work --help | grep -q -e --change-settings; then
        drain --change-settings --jump-threshold 7
        drain --change-settings
    fi
    rows "$work/ticks.csv" 2026-01-07 9 | "$wavevol" ingest - "${options[@]}"
    stop $server || true
    tar -cf - -C "$work/store" --owner 0 --group 0 --numeric-owner jetstream | gzip -9n > cluster.tar.gz
    serve
    "$wavevol" subscribe "${nats[1]}" --events forecast > "$work/forecasts" &
    subscriber=$!
    sleep 1
    drain
    stop $subscriber
    stop $server || true
    gzip -9n < "$work/forecasts" > cluster-forecasts.jsonl.gz
fi

# A run that took new settings, warmed one symbol, retired another, and was killed with a flag open.
if [ ! -e crashed.tar.gz ] && "$wavevol" help state &> /dev/null; then
    "$wavevol" simulate market --symbols 3 --duration 6h --rate 0.05 --seed 3 > "$work/three.csv"
    rows "$work/three.csv" 0 2026-01-05T04 > "$work/history.csv"
    touch "$work/config.toml"
    mkfifo "$work/feed"
    "$wavevol" run --feed stdin --http off --max-symbols 3 --forget-after 1h --jump-confirm 1m \
        --config "$work/config.toml" --state "$work/crashed" --record "$work/crashed" \
        --checkpoint-every 1h < "$work/feed" > "$work/events" 2> "$work/log" &
    exec 3> "$work/feed"
    head -3 "$work/history.csv" | sed -E 's/ALPHA|BRAVO|CHARLIE/OLD/' >&3
    grep -e ALPHA -e BRAVO "$work/history.csv" >&3
    await has_lines "$work/events" T03:5 1
    printf "warm-up = 'history.csv'\n[symbols.'B*']\nhorizons = '5m,1h'\n" > "$work/config.toml"
    kill -HUP $!
    await has_lines "$work/log" 'warmed up' 1
    rows "$work/three.csv" 2026-01-05T04 9 | tail -n +2 >&3
    echo 2026-01-05T06:00:00Z,ALPHA,1000,1 >&3
    await has_lines "$work/events" '"price":1000' 1
    sleep 1
    kill -KILL $!
    wait $! || true
    cp "$work/events" "$work/crashed/events.jsonl"
    tar -cf - -C "$work/crashed" --owner 0 --group 0 --numeric-owner . | gzip -9n > crashed.tar.gz
fi

# A run on ticks and on bars, within hours and with bounds on jumps, that was killed during a burst.
if [ ! -e bursting.tar.gz ] && "$wavevol" run --help | grep -q -e --burst-threshold; then
    "$wavevol" simulate market --symbols 1 --duration 6h --rate 0.3 --seed 4 > "$work/one.csv"
    mkfifo "$work/maps"
    "$wavevol" run --feed stdin --http off --hours 00:00-12:00 --jump-floor 1bp --jump-ceiling 9% \
        --burst-threshold 7 --state "$work/bursting" --checkpoint-every 100ms \
        < "$work/maps" > "$work/flags" 2> /dev/null &
    exec 4> "$work/maps"
    "$wavevol" replay "$work/one.csv" --events bar |
        jq -c '{symbol: "BARS", time: (.time | fromdate - 60), open, high, low, close, volume: .ticks}' >&4
    tail -n +2 "$work/one.csv" | jq -Rc 'split(",") | {time: .[0], symbol: .[1], price: .[2], size: .[3]}' >&4
    printf '{"time": "2026-01-05T06:00:0%sZ", "symbol": "ALPHA", "price": 1000}\n' 1 2 3 >&4
    await has_lines "$work/flags" '"started".*"price":1000' 1
    sleep 1
    kill -KILL $!
    wait $! || true
    tar -cf - -C "$work/bursting" --owner 0 --group 0 --numeric-owner . | gzip -9n > bursting.tar.gz
fi

# A named market's outlook, warmed from daily bars and with news ahead, and how this build goes on.
if [ ! -e outlook.tar.gz ] && "$wavevol" run --help | grep -q -e --outlook-every; then
    mkdir "$work/outlook"
    pushd "$work/outlook" > /dev/null
    "$wavevol" simulate market --symbols 1 --start 2025-06-02 --duration 200d --rate 0.001 --seed 5 |
        awk -F, 'NR == 1 { print "date,symbol,close"; next } !seen[substr($1, 1, 10)]++ { print substr($1, 1, 10) "," $2 "," $3 }' > days.csv
    "$wavevol" simulate market --symbols 1 --duration 5d --rate 0.01 --seed 6 |
        grep -E '^time|T(1[5-9]|20)' > "$work/sessions.csv"
    rows "$work/sessions.csv" 2026-01-08T17 9 > ticks.csv
    printf 'time,symbol,kind\n2026-01-06T22:00Z,ALPHA,earnings\n2026-01-13T22:00Z,ALPHA,earnings\n' > news.csv
    printf "market = 'XNYS'\nbar = '15m'\nhorizons = '1h,13h'\nterms = '1day,2026-03-20'\noutlook-every = '1h'\ncalendar = 'news.csv'\n" > config.toml
    rows "$work/sessions.csv" 0 2026-01-08T17 |
        "$wavevol" run --feed stdin --http off --quiet --config config.toml --warm-up days.csv --state state --record recording
    cp -r state "$work/resumed"
    "$wavevol" replay ticks.csv --config config.toml --events outlook --state "$work/resumed" > outlooks.jsonl
    rm state/*.lock recording/*.lock days.csv
    popd > /dev/null
    tar -cf - -C "$work/outlook" --owner 0 --group 0 --numeric-owner . | gzip -9n > outlook.tar.gz
fi

# A history, and an alert that is raised, with the events of the run.
if [ ! -e history.tar.gz ] && "$wavevol" run --help | grep -q -e --history-keep; then
    mkdir "$work/history"
    pushd "$work/history" > /dev/null
    "$wavevol" simulate market --symbols 1 --duration 9h --rate 0.1 --jumps-per-day 20 --seed 8 > "$work/hours.csv"
    rows "$work/hours.csv" 2026-01-05T08 9 > ticks.csv
    printf "[[alerts]]\nname = 'any'\nfield = 'volatility'\nabove = '1%%'\n" > config.toml
    rows "$work/hours.csv" 0 2026-01-05T08 |
        "$wavevol" run --feed stdin --http off --config config.toml --state state --record recording > events.jsonl
    rm state/*.lock recording/*.lock
    popd > /dev/null
    tar -cf - -C "$work/history" --owner 0 --group 0 --numeric-owner . | gzip -9n > history.tar.gz
fi

# Two portfolios on bars of ten seconds, after a co-jump, and how this build goes on.
if [ ! -e portfolios.tar.gz ] && "$wavevol" run --help | grep -q -e --portfolios; then
    mkdir "$work/portfolios"
    pushd "$work/portfolios" > /dev/null
    "$wavevol" simulate market --duration 3h --rate 0.1 --correlation 0.7 --cojumps-per-day 40 --seed 7 > "$work/all.csv"
    rows "$work/all.csv" 2026-01-05T02 9 > ticks.csv
    printf 'portfolio,symbol,weight\nall,ALPHA,1\nall,BRAVO,1\nall,CHARLIE,1\npair,ALPHA,2\npair,BRAVO,-1\n' > portfolios.csv
    printf "bar = '10s'\nportfolios = 'portfolios.csv'\ncovariance-every = '15m'\nevents = 'portfolio,cojump'\n" > config.toml
    rows "$work/all.csv" 0 2026-01-05T02 |
        "$wavevol" run --feed stdin --http off --config config.toml --state state --record recording > recorded.jsonl
    cp -r state "$work/continued"
    "$wavevol" replay ticks.csv --config config.toml --state "$work/continued" > resumed.jsonl
    rm state/*.lock recording/*.lock
    popd > /dev/null
    tar -cf - -C "$work/portfolios" --owner 0 --group 0 --numeric-owner . | gzip -9n > portfolios.tar.gz
fi
