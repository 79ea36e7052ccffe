#!/usr/bin/env bash
# Runs the service's tests on a throwaway PostgreSQL and S3 server, both on loopback.
#
#   tests/backends.sh              every test that applies
#   tests/backends.sh COMMAND...   that command, such as `cargo test --test service uploads`
#
# It needs PostgreSQL 15 or later (Debian's `postgresql`), `pgbouncer`, and Python 3, with which it
# installs moto from PyPI under ~/.cache.
#
# Tests with `in_a_folder` in their name are skipped. Those in `buckets`, `compose`, `outages` and
# `postgres` run only here.
# A test that stops PostgreSQL has its own, through --start-postgres DIR PORT and --stop-postgres DIR.
set -euo pipefail
shopt -s inherit_errexit
repository=$(cd "$(dirname "$0")/.." && pwd)

fail() {
    echo "$0: $*" >&2
    exit 1
}

# Debian keeps the server's programs off the PATH.
postgres_bin() {
    local initdb
    initdb=$(command -v initdb || printf '%s\n' /usr/lib/postgresql/*/bin/initdb | sort -V | tail -n 1)
    [[ -x $initdb ]] || initdb=$(pg_config --bindir 2>/dev/null || true)/initdb
    [[ -x $initdb ]] || fail "install PostgreSQL first: apt-get install postgresql"
    dirname "$initdb"
}

# PostgreSQL refuses to run as root.
postgres() {
    local program=$bin/$1 user=()
    shift
    ((EUID != 0)) || user=(setpriv --reuid=nobody --regid="$(id -g nobody)" --clear-groups)
    (cd / && "${user[@]}" "$program" "$@")
}

# Prints the server's URL. The locale is one that does not sort by bytes, as in most databases.
start_postgres() {
    local dir=$1 port=$2
    if [[ ! -d $dir/data ]]; then
        mkdir -p "$dir"
        chmod 700 "$dir"
        python3 -c 'import secrets; print(secrets.token_hex())' >"$dir/password"
        ((EUID != 0)) || chown -R nobody "$dir"
        postgres initdb -D "$dir/data" --username=patchway --auth=password --pwfile="$dir/password" \
            --no-sync --encoding=UTF8 --locale=C --locale-provider=icu --icu-locale=en >/dev/null
    fi
    postgres pg_ctl start -D "$dir/data" --log="$dir/log" --wait --silent -o "-p $port \
        -c listen_addresses=127.0.0.1 -c unix_socket_directories= -c max_connections=500 -c fsync=off" ||
        fail "PostgreSQL did not start: $(cat "$dir/log")"
    echo "postgres://patchway:$(cat "$dir/password")@127.0.0.1:$port/postgres"
}

# Without a checkpoint, as in a crash.
stop_postgres() {
    [[ ! -f $1/data/postmaster.pid ]] || postgres pg_ctl stop -D "$1/data" --mode=immediate --wait --silent
}

free_port() {
    python3 -c 'import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])'
}

start_s3() {
    local port=$1 venv=${XDG_CACHE_HOME:-$HOME/.cache}/patchway-moto
    [[ -x $venv/bin/pip ]] || python3 -m venv "$venv"
    "$venv/bin/pip" install -q --disable-pip-version-check \
        "moto[s3]==5.2.1" "flask==3.1.3" "flask-cors==6.0.2"
    SECONDS=0
    TMPDIR=$work AWS_ACCESS_KEY_ID=test AWS_SECRET_ACCESS_KEY=test AWS_EC2_METADATA_DISABLED=true \
        "$venv/bin/moto_server" --host 127.0.0.1 --port "$port" &>"$work/s3.log" &
    s3=$!
    until grep -qs 'Running on' "$work/s3.log"; do
        kill -0 "$s3" 2>/dev/null && ((SECONDS < 120)) || fail "moto did not start: $(cat "$work/s3.log")"
        sleep 0.2
    done
}

stop_all() {
    local dir
    [[ -z ${s3-} ]] || { kill "$s3" && wait "$s3"; } 2>/dev/null || true
    for dir in "$work"/postgres*; do stop_postgres "$dir" || true; done
    rm -rf "$work"
}

bin=$(postgres_bin)
case ${1-} in
--start-postgres) start_postgres "$2" "$3"; exit ;;
--stop-postgres) stop_postgres "$2"; exit ;;
esac

work=$(mktemp -d)
chmod 711 "$work"
trap stop_all EXIT
PATCHWAY_TEST_POSTGRES=$(start_postgres "$work/postgres" "$(free_port)")
port=$(free_port)
start_s3 "$port"
export PATCHWAY_TEST_POSTGRES PATCHWAY_TEST_S3=http://127.0.0.1:$port PATCHWAY_TEST_DIR=$work

if (($#)); then
    "$@"
else
    cd "$repository"
    cargo test --workspace --test service -- --skip in_a_folder
    cargo test --workspace --test service -- --ignored buckets:: compose:: outages:: postgres::
fi
