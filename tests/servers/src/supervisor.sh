#!/bin/bash
# usage: supervisor.sh FOLDER LAST_SIGNAL SERVER_COMMAND...
#
# Obeys "start PORT", "stop SIGNAL" and "kill" from standard input, and answers each with "ok" or "failed". The input
# ends when the test process does, however it dies. Then this stops the server and removes the folder.
folder=$1 last_signal=$2
shift 2
trap '' PIPE

running() { [ -n "$(jobs -rp)" ]; }

start() {
    : >"$folder/log"
    "$@" </dev/null >>"$folder/log" 2>&1 &
    until grep -qiE 'ready to accept (read-only )?connections|server is ready|process up' "$folder/log"; do
        running || return 1
        sleep 0.02
    done
}

stop() {
    while running; do
        kill -s "$1" "$!"
        sleep 0.02
    done
}

# A server cannot pass SIGKILL on to its children. It is frozen first, so that it starts no more of them.
kill_with_children() {
    kill -s STOP "$!"
    read -ra family <<<"$! $(pgrep -d ' ' -P "$!")"
    kill -s KILL "${family[@]}"
    wait "$!"
    for _ in {1..500}; do
        [[ $(ps -o state= -p "${family[*]}") == *[RSD]* ]] || return 0
        sleep 0.02
    done
    return 1
}

while read -r order detail; do
    case $order in
    start) start "$@" "$detail" ;;
    stop) stop "$detail" ;;
    kill) kill_with_children ;;
    esac && echo ok || echo failed
done
stop "$last_signal"
rm -rf "$folder"
