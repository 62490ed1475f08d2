#!/bin/sh
# Writes the stack's password and Ray token to docker/.env, or to the file given. An existing file is kept, since the
# database's volume remembers the password.
set -eu
file="${1:-$(dirname "$0")/.env}"
[ -s "$file" ] && exit 0
random() { od -An -N32 -tx1 /dev/urandom | tr -d ' \n'; }
umask 077
printf 'POSTGRES_PASSWORD=%s\nRAY_AUTH_TOKEN=%s\n' "$(random)" "$(random)" > "$file"
