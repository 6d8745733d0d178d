package folder

import (
	"os"

	"golang.org/x/sys/unix"
)

// reflink makes out a copy of in, as it is at one moment, that shares its blocks until either is written to.
func reflink(out, in *os.File) error { return unix.IoctlFileClone(int(out.Fd()), int(in.Fd())) }
