# Functions for the scripts in this folder.

have() { command -v "$1" >/dev/null; }

is_installed() { [ "$(dpkg-query -Wf '${db:Status-Status}' "$1" 2>/dev/null)" = installed ]; }

# One job for each core, as far as each has the 2 GB that deal.II's headers take.
build_jobs() {
  awk -v cores="$(nproc)" '/^MemTotal/ {
    jobs = int($2 / 2e6); print (jobs < 1 ? 1 : jobs < cores ? jobs : cores) }' /proc/meminfo
}

# Installs those of the Debian packages that are missing. Fails if none is.
install_packages() {
  if ! have apt-get; then
    echo "Install the equivalents of these Debian packages: $*" >&2
    return 1
  fi
  local missing=() as_root=()
  for package in "$@"; do
    is_installed "$package" || missing+=("$package")
  done
  [ ${#missing[@]} -gt 0 ] || return 1
  [ "$(id -u)" -eq 0 ] || as_root=(sudo)
  echo "Installing ${missing[*]}"
  "${as_root[@]}" apt-get update -qq &&
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
      apt-get install -y -qq --no-install-recommends "${missing[@]}"
}
