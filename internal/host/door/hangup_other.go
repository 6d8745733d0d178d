//go:build !linux

package door

import "golang.org/x/sys/unix"

// pollHangUp is the event of a socket whose peer sends no more.
const pollHangUp = unix.POLLHUP
