# packaging/build sets the variables.
name: bwaa
arch: ${ARCH}
version: ${VERSION}
version_schema: none
maintainer: ${MAINTAINER}
section: net
priority: optional
homepage: https://github.com/bwaa-net/bwaa
description: |-
  runs a bot on a few hosts and tries each pull request live
  bwaa supervises a bot or service that lives in a git repository. Its nodes try
  each GitHub pull request on one spare host, roll back what breaks, report on
  GitHub, and let each host decide whether to upgrade.
suggests: [git-lfs]

contents:
  - {src: "${BINARY}", dst: /usr/bin/bwaa, expand: true, file_info: {mode: 0755}}
  - {src: "${STAGE}/doc", dst: /usr/share/doc/bwaa, type: tree, expand: true}
  - {src: "${STAGE}/completion", dst: /usr/share/bash-completion/completions/bwaa, expand: true}
  - {packager: deb, src: "${STAGE}/changelog.gz", dst: "/usr/share/doc/bwaa/${CHANGELOG}", expand: true}
  - {packager: deb, src: packaging/deb/lintian-overrides, dst: /usr/share/lintian/overrides/bwaa, file_info: {mode: 0644}}
  - {packager: deb, src: packaging/bwaa.service, dst: /lib/systemd/system/bwaa.service, file_info: {mode: 0644}}
  - {packager: rpm, src: packaging/bwaa.service, dst: /usr/lib/systemd/system/bwaa.service, file_info: {mode: 0644}}

overrides:
  deb:
    # Debian's git has the epoch 1. Without it, every version would do.
    depends: ["git (>= 1:2.38)", ca-certificates, passwd]
    scripts:
      postinstall: packaging/deb/postinst
      preremove: packaging/deb/prerm
      postremove: packaging/deb/postrm
  rpm:
    depends: ["git-core >= 2.38", ca-certificates, /usr/sbin/useradd]
    scripts:
      postinstall: packaging/rpm/post
      preremove: packaging/rpm/preun
      postremove: packaging/rpm/postun

rpm:
  buildhost: localhost # so that a build can be repeated on another machine
