#!/usr/bin/env bash
# Builds the release archives, the Debian packages and their checksums. The same commit and Go give the same bytes.
#
#   packaging/release.sh                                # everything, into dist/
#   TARGETS=linux/amd64 DIST=/tmp/out packaging/release.sh
#
# VERSION overrides the version in the source. It needs Go, git, GNU tar, gzip, zip and dpkg-deb.
set -euo pipefail
umask 022
export LC_ALL=C TZ=UTC CGO_ENABLED=0

root=$(cd "$(dirname "$0")/.." && pwd)
dist=$(realpath -m "${DIST:-$root/dist}")
targets=${TARGETS:-linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64}
cd "$root"

fail() {
	echo "release: $*" >&2
	exit 2
}

for tool in go git tar gzip zip dpkg-deb sha256sum; do
	command -v "$tool" >/dev/null || fail "$tool is not installed"
done
export SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct)}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

build() { # OS ARCH FILE
	GOOS=$1 GOARCH=$2 go build -trimpath -o "$3" \
		-ldflags "-s -w ${VERSION:+-X $(go list -m)/internal/cli.version=$VERSION}" ./cmd/inquest
}

# A static binary carries its dependencies, whose licences ask to be passed on.
licences() { # OS ARCH
	{
		echo "Go $(go env GOROOT)"
		GOOS=$1 GOARCH=$2 go list -deps -f '{{with .Module}}{{if not .Main}}{{.Path}} {{.Dir}}{{end}}{{end}}' ./cmd/inquest | sort -u
	} | while read -r module dir; do
		find "$dir/" -maxdepth 1 -type f \( -iname 'licen[cs]e*' -o -iname 'copying*' -o -iname 'notice*' \) | sort | while read -r file; do
			printf '\n==== %s: %s\n\n' "$module" "${file##*/}"
			cat "$file"
		done
	done
}

# What every archive holds. Only files that git tracks are taken.
stage_common() {
	mkdir -p "$common/completions"
	git ls-files -z LICENSE README.md docs examples | xargs -0 cp --parents -t "$common"
	cp packaging/{inquest.service,prometheus-rules.yml,grafana-dashboard.json} "$common"
	"$work/inquest" config >"$common/inquest.toml"
	for shell in bash:inquest.bash zsh:_inquest fish:inquest.fish powershell:inquest.ps1; do
		"$work/inquest" completion "${shell%:*}" >"$common/completions/${shell#*:}"
	done
}

settle() { # DIR: gives its files modes and times that do not depend on the checkout
	chmod -R u=rwX,go=rX "$1"
	find "$1" -exec touch -d "@$SOURCE_DATE_EPOCH" {} +
}

make_deb() { # STAGE ARCH
	local from=$1 deb=$work/deb-$2
	local doc=$deb/usr/share/doc/inquest
	install -D "$from/inquest" "$deb/usr/bin/inquest"
	install -Dm644 "$from/inquest.toml" "$deb/etc/inquest/inquest.toml"
	install -Dm644 "$from/inquest.service" "$deb/lib/systemd/system/inquest.service"
	install -Dm644 "$from/completions/inquest.bash" "$deb/usr/share/bash-completion/completions/inquest"
	install -Dm644 "$from/completions/_inquest" "$deb/usr/share/zsh/vendor-completions/_inquest"
	install -Dm644 "$from/completions/inquest.fish" "$deb/usr/share/fish/vendor_completions.d/inquest.fish"
	# Slim images drop /usr/share/doc, so what programs read is kept out of it.
	mkdir -p "$doc" "$deb/usr/share/inquest" "$deb/DEBIAN"
	cp -r "$from"/{examples,prometheus-rules.yml,grafana-dashboard.json} "$deb/usr/share/inquest"
	cp -r "$from"/{README.md,docs} "$doc"
	cat "$from"/{LICENSE,THIRD-PARTY-LICENSES} >"$doc/copyright"

	install packaging/debian/{postinst,prerm,postrm} "$deb/DEBIAN"
	echo /etc/inquest/inquest.toml >"$deb/DEBIAN/conffiles"
	(cd "$deb" && find lib usr -type f -print0 | sort -z | xargs -0 md5sum) >"$deb/DEBIAN/md5sums"
	# To dpkg, 1.0.0~rc1 comes before 1.0.0, and 1.0.0-rc1 after it.
	sed -e "s/@VERSION@/${version//-/\~}/" -e "s/@ARCH@/$2/" -e "s/@SIZE@/$(du -sk --apparent-size "$deb/usr" | cut -f1)/" \
		packaging/debian/control >"$deb/DEBIAN/control"
	settle "$deb"
	chmod 640 "$deb/etc/inquest/inquest.toml"
	dpkg-deb --root-owner-group -Zxz -z3 --build "$deb" "$out/inquest_${version}_$2.deb" >/dev/null
}

[[ ${VERSION:-0} =~ ^[0-9][0-9A-Za-z.+-]*$ ]] || fail "VERSION must look like 1.2.3 or 1.2.3-rc1"
build "$(go env GOHOSTOS)" "$(go env GOHOSTARCH)" "$work/inquest"
version=$("$work/inquest" --version)
version=${version##* }
common=$work/common out=$work/out
mkdir "$out"
stage_common

for target in $targets; do
	echo "building $target" >&2
	os=${target%/*} arch=${target#*/}
	name=inquest_${version}_${os}_$arch
	cp -r "$common" "$work/$name"
	build "$os" "$arch" "$work/$name/inquest$(GOOS=$os GOARCH=$arch go env GOEXE)"
	licences "$os" "$arch" >"$work/$name/THIRD-PARTY-LICENSES"
	[[ $os == linux ]] || rm "$work/$name/inquest.service"
	settle "$work/$name"
	if [[ $os == windows ]]; then
		(cd "$work" && find "$name" | sort | zip -qX -@ "$out/$name.zip")
	else
		tar -C "$work" --sort=name --owner=0 --group=0 --numeric-owner -c "$name" | gzip -n >"$out/$name.tar.gz"
	fi
	if [[ $target == linux/amd64 || $target == linux/arm64 ]]; then
		make_deb "$work/$name" "$arch"
	fi
done

(cd "$out" && sha256sum inquest_* >SHA256SUMS)
mkdir -p "$dist"
cp "$out"/* "$dist"
cat "$out/SHA256SUMS"
