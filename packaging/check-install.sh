#!/usr/bin/env bash
# Installs Inquest outside the checkout by each route, and runs demo and analyze from each installation.
#
#   packaging/release.sh && packaging/check-install.sh    # archive and clone
#   packaging/check-install.sh archive deb clone
#
# The deb route needs root. It installs the package for real and purges it again, so it refuses a machine that has
# any trace of one. DIST is the folder of the release, as for release.sh.
set -euo pipefail

root=$(cd "$(dirname "$0")/.." && pwd)
dist=$(realpath -m "${DIST:-$root/dist}")
arch=$(go env GOHOSTARCH)
work=$(mktemp -d)
server='' installed=''
forked='^inquest_forks\{.*\} [1-9]'
cd "$work"
unset "${!INQUEST_@}"

fail() {
	echo "check-install: $*" >&2
	exit 1
}

clean_up() {
	if [[ $server ]]; then
		kill "$server" 2>/dev/null && wait "$server" || true
	fi
	if [[ $installed ]]; then
		dpkg --purge inquest >/dev/null
		rm -rf /var/lib/inquest
		userdel inquest
	fi
	rm -rf "$work"
}
trap clean_up EXIT

released() { # PATTERN: the file of the last release that ends so
	local name
	name=$(grep -o "inquest_.*$1\$" "$dist/SHA256SUMS") || fail "$dist has no *$1; run packaging/release.sh"
	(cd "$dist" && grep -F " $name" SHA256SUMS | sha256sum --check --quiet) >&2 || fail "$name does not match its checksum"
	echo "$dist/$name"
}

serves() { # PATH PATTERN COMMAND...: runs a server until its PATH matches, and then stops it
	local path=$1 pattern=$2 url
	shift 2
	: >server.log
	"$@" --listen 127.0.0.1:0 >server.log 2>&1 &
	server=$!
	for _ in $(seq 300); do
		kill -0 "$server" 2>/dev/null || break
		url=$(grep -Eom1 'http://127\.0\.0\.1:[0-9]+' server.log || true)
		if [[ $url ]] && curl -fs --noproxy '*' -o reply "$url$path" && grep -Eq "$pattern" reply; then
			curl -fsS --noproxy '*' -o reply "$url/" && grep -qi '<html' reply || fail "$* serves no dashboard"
			kill "$server"
			wait "$server" || fail "$* did not stop cleanly: $(cat server.log)"
			server=''
			return
		fi
		sleep 1
	done
	fail "$* never served $pattern at $path: $(cat server.log)"
}

try() { # ROUTE BINARY EXAMPLES
	local status=0
	"$2" analyze "$3/amnesia-fork" >report || status=$?
	[[ $status == 1 ]] && grep -q '^FORK' report || fail "$1: analyze ended with $status and no fork"
	serves /metrics "$forked" "$2" demo
	echo "$1: $("$2" --version): analyze and demo each found their fork"
}

from_archive() {
	local archive
	archive=$(released "_$(go env GOHOSTOS)_$arch.tar.gz")
	mkdir archive
	tar -xzf "$archive" -C archive --strip-components 1
	try archive archive/inquest archive/examples
}

from_clone() {
	git clone -q "file://$root" clone
	(cd clone && GOBIN=$work/bin go install ./cmd/inquest)
	try clone bin/inquest clone/examples
}

from_deb() {
	local package command
	package=$(released "_$arch.deb")
	[[ $EUID == 0 ]] || fail "the deb route needs root"
	if [[ -e /usr/bin/inquest || -e /etc/inquest || -e /var/lib/inquest ]] || getent passwd inquest >/dev/null; then
		fail "Inquest is or was installed here; use a clean machine"
	fi
	installed=yes
	dpkg --install "$package" >/dev/null
	try deb /usr/bin/inquest /usr/share/inquest/examples
	[[ $(stat -c '%a %U %G' /etc/inquest/inquest.toml) == '640 root inquest' ]] || fail "the settings are not private"
	bash -c '. /usr/share/bash-completion/completions/inquest && complete -p inquest' >/dev/null || fail "no completion for bash"
	if command -v systemd-analyze >/dev/null; then
		systemd-analyze verify /lib/systemd/system/inquest.service
		systemd-analyze security --offline=true --threshold=20 /lib/systemd/system/inquest.service | tail -1
	fi
	read -ra command < <(sed -n 's/^ExecStart=//p' /lib/systemd/system/inquest.service)
	serves /metrics "$forked" setpriv --reuid inquest --regid inquest --clear-groups --no-new-privs \
		"${command[@]}" --import /usr/share/inquest/examples/amnesia-fork
	dpkg --purge inquest >/dev/null
	[[ ! -e /usr/bin/inquest && ! -e /etc/inquest && $(ls -A /var/lib/inquest) ]] || fail "a purge must remove the program and keep the store"
	echo "deb: the unit's command ran as its user, and a purge kept the store"
}

(($#)) || set -- archive clone
for route; do
	[[ $route =~ ^(archive|deb|clone)$ ]] || fail "a route is archive, deb or clone, not $route"
	"from_$route"
done
