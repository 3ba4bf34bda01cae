#!/bin/bash
# usage: supervisor.sh FOLDER LAST_SIGNAL SERVER_COMMAND...
#
# Obeys "start PORT" and "stop SIGNAL" from standard input, and answers each with "ok" or "failed". The input ends when
# the test process does, however it dies. Then this stops the server and removes the folder.
folder=$1 last_signal=$2
shift 2
trap '' PIPE

running() { [ -n "$(jobs -rp)" ]; }

start() {
    : >"$folder/log"
    "$@" </dev/null >>"$folder/log" 2>&1 &
    until grep -qiE 'ready to accept connections|server is ready' "$folder/log"; do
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

while read -r order detail; do
    case $order in
    start) start "$@" "$detail" ;;
    stop) stop "$detail" ;;
    esac && echo ok || echo failed
done
stop "$last_signal"
rm -rf "$folder"
