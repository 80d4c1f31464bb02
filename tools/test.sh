#!/usr/bin/env bash
# Installs the programs that the tests drive, and runs the tests. Arguments go to `cargo test`.
set -euo pipefail
cd "$(dirname "$0")/.."
PATH=$PATH:/usr/sbin

missing=()
for pair in nats-server:nats-server chromium:chromium chromedriver:chromium-driver promtool:prometheus \
    ps:procps script:bsdutils c++:g++; do
    command -v "${pair%:*}" > /dev/null || missing+=("${pair#*:}")
done
[ -e /usr/include/quickfix ] || missing+=(libquickfix-dev)
dictionaries=target/quickfix
if [ ${#missing[@]} -gt 0 ] || [ ! -e $dictionaries/FIX44.xml ]; then
    if ! command -v apt-get > /dev/null; then
        echo "install these first: ${missing[*]}; and put QuickFIX's spec/*.xml in $dictionaries" >&2
        exit 1
    fi
    as_root=(env DEBIAN_FRONTEND=noninteractive)
    [ "$(id -u)" = 0 ] || as_root=(sudo "${as_root[@]}")
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" apt-get install -qq --no-install-recommends "${missing[@]}"

    # QuickFIX validates by dictionaries that only its source package has, which lies beside the binary one.
    mkdir -p $dictionaries
    binary=$(cd $dictionaries && apt-get download --print-uris libquickfix-dev | cut -d "'" -f 2)
    version=$(dpkg-query --show --showformat '${source:Upstream-Version}' libquickfix-dev)
    /usr/lib/apt/apt-helper -qq -o APT::Sandbox::User="$(id -un)" \
        download-file "${binary%/*}/quickfix_$version.orig.tar.gz" $dictionaries/source.tar.gz
    tar -xzf $dictionaries/source.tar.gz -C $dictionaries --strip-components 2 --wildcards '*/spec/FIX*.xml'
    rm $dictionaries/source.tar.gz
fi

# The mocks are on loopback, which the machine's own proxy cannot reach.
export NO_PROXY=127.0.0.1,${NO_PROXY:-${no_proxy:-}}
exec cargo test --locked "$@"
