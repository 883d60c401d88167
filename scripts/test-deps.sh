#!/bin/sh
# Installs the real programs that the tests run. Safe to repeat.
#
#   scripts/test-deps.sh          system packages, and tools/package.json and Node 22 into .tools/
#   scripts/test-deps.sh claude   only the pinned Claude Code, as .tools/claude
#
# System packages are installed only when run as root on Debian or a relative.
# Elsewhere the missing ones are named, and the tests that need them skip.
set -eu

root=$(CDPATH='' cd -- "$(dirname -- "$0")/.." && pwd)
manifest=$root/tools/package.json
tools=$root/.tools

# Each row is a Debian package and a program or file that shows it is there.
system_packages='
busybox           busybox
chromium          chromium
curl              curl
dbus              dbus-daemon
dropbear-bin      dropbear
fish              fish
fonts-dejavu-core /usr/share/fonts/truetype/dejavu/DejaVuSans.ttf
git               git
git-lfs           git-lfs
gnome-keyring     gnome-keyring-daemon
iproute2          ip
libnss-wrapper    /usr/lib/*/libnss_wrapper.so
libsecret-tools   secret-tool
lsof              lsof
net-tools         netstat
nginx-light       nginx
npm               npm
openssh-client    ssh
openssh-server    sshd
openssl           openssl
procps            ps
prometheus        promtool
python3-aiosmtpd  /usr/lib/python3/dist-packages/aiosmtpd
shellcheck        shellcheck
softhsm2          softhsm2-util
systemd           systemd-analyze
tcsh              tcsh
zip               zip
zsh               zsh
'

say() { echo "test-deps: $*" >&2; }
have() { command -v "$1" >/dev/null 2>&1; }
# exists is given what a pattern expands to, and looks at the first.
exists() { [ -e "$1" ]; }

missing_packages() (
	PATH=$PATH:/usr/local/sbin:/usr/sbin:/sbin
	echo "$system_packages" | while read -r package proof; do
		case $proof in
		'') ;;
		/*) exists $proof || printf '%s ' "$package" ;;
		*) have "$proof" || printf '%s ' "$package" ;;
		esac
	done
)

# Debian starts a service as it installs it, unless policy-rc.d says no.
apt_install() (
	policy=/usr/sbin/policy-rc.d
	if [ ! -e "$policy" ]; then
		trap 'rm -f "$policy"' EXIT
		trap 'exit 1' HUP INT TERM
		printf '#!/bin/sh\nexit 101\n' >"$policy"
		chmod 755 "$policy"
	fi
	export DEBIAN_FRONTEND=noninteractive
	apt-get update -qq
	apt-get install -y -qq --no-install-recommends "$@"
)

install_system() {
	missing=$(missing_packages)
	[ -n "$missing" ] || return 0
	if [ "$(id -u)" = 0 ] && have apt-get; then
		say "installing $missing"
		# shellcheck disable=SC2086 # one word for each package
		apt_install $missing
	else
		say "tests that need these will skip: $missing"
		say "on Debian: sudo apt-get install --no-install-recommends $missing"
	fi
}

# A stamp is a copy of the manifest that a finished install was made from.
current() { cmp -s "$manifest" "$tools/$1.stamp" && [ -x "$tools/claude" ]; }
stamp() { cp "$manifest" "$tools/$1.stamp"; }

npm_install() {
	npm install --prefix "$tools" --ignore-scripts --no-package-lock --no-save \
		--no-audit --no-fund --prefer-offline --loglevel=error "$@" >&2
}

# The wrapper package would copy the binary in its install script, which is
# never run. Of the platform packages, the right one is the one that starts.
link_claude() {
	for binary in "$tools"/node_modules/@anthropic-ai/claude-code-*/claude; do
		if env -i HOME="$tools" "$binary" --version >/dev/null 2>&1; then
			ln -sf "${binary#"$tools"/}" "$tools/claude"
			stamp claude
			return 0
		fi
	done
	say "npm installed no Claude Code binary that runs on this machine"
	return 1
}

install_claude() {
	current claude && return 0
	have npm || { say "npm is needed to install the pinned Claude Code"; return 1; }
	version=$(sed -n 's|.*"@anthropic-ai/claude-code": "\(.*\)".*|\1|p' "$manifest")
	say "installing Claude Code $version into .tools/"
	mkdir -p "$tools"
	rm -f "$tools/all.stamp" "$tools/package.json"
	npm_install "@anthropic-ai/claude-code@$version"
	link_claude
}

install_all() {
	current all && return 0
	have npm || { say "npm is missing: tests that need tools/package.json will skip"; return 0; }
	say "installing tools/package.json into .tools/"
	mkdir -p "$tools"
	cp "$manifest" "$tools/package.json"
	npm_install
	link_claude
	stamp all
}

is_node22() { "$1" -e 'process.exit(parseInt(process.versions.node) >= 22 ? 0 : 1)' 2>/dev/null; }

# The MCP inspector and conformance suite need a newer Node than Debian 12 has.
install_node22() {
	is_node22 "$tools/node22" && return 0
	mkdir -p "$tools"
	if is_node22 node; then
		ln -sf "$(node -p process.execPath)" "$tools/node22"
	elif have micromamba; then
		say "installing Node 22 into .tools/"
		micromamba create -y -q -p "$tools/nodejs" --override-channels -c conda-forge nodejs=22.22.3 >&2
		ln -sf nodejs/bin/node "$tools/node22"
	else
		say "tests that need Node 22 will skip: put it, or micromamba, on PATH and run this again"
	fi
}

case ${1:-all} in
all)
	install_system
	install_all
	install_node22
	;;
claude) install_claude ;;
*)
	say "usage: scripts/test-deps.sh [claude]"
	exit 2
	;;
esac
