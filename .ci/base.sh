# Sourced by container-test and bare-test: a bare Debian 13 tree in $base, made once and kept.
# It reaches packages the way that this host does. Delete the folder to have it made again.
base=/var/tmp/fxpod-base

make_base() {
    [[ -d $base ]] && return
    if ((EUID != 0)) || ! command -v debootstrap >/dev/null; then
        echo "Making a Debian tree needs root and debootstrap." >&2
        exit 1
    fi
    local mirror index tree=$base.partial bundle=/etc/host-certificates.crt
    # With no Debian mirror on the host, debootstrap takes its default.
    mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p) || true
    rm -rf "$tree"
    debootstrap --variant=minbase trixie "$tree" ${mirror:+"$mirror"} >/dev/null
    rm "$tree"/var/cache/apt/archives/*.deb

    # The bundle lies apart from Debian's own, which installing ca-certificates writes anew.
    cp "${SSL_CERT_FILE:-/etc/ssl/certs/ca-certificates.crt}" "$tree$bundle"
    echo "Acquire::https::CAInfo \"$bundle\";" >"$tree/etc/apt/apt.conf.d/host-certificates"
    index=${PIP_INDEX_URL:-$(python3 -m pip config get global.index-url 2>/dev/null || true)}
    printf '%s\n' '[global]' "cert = $bundle" ${index:+"index-url = $index"} >"$tree/etc/pip.conf"
    mv "$tree" "$base"
}
