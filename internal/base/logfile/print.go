package logfile

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/retry"
)

// Print copies a log to w, its older file first. With follow it goes on until ctx ends,
// through rotations, and waits for a log that does not exist yet.
func Print(ctx context.Context, w io.Writer, path string, follow bool) error {
	if err := printFile(ctx, w, path+".1", false); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	for {
		err := printFile(ctx, w, path, follow)
		if !follow || err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		if !retry.Sleep(ctx, followPause) {
			return nil
		}
	}
}

const followPause = 100 * time.Millisecond

// printFile copies one file, and with follow what is added until another takes its name.
func printFile(ctx context.Context, w io.Writer, path string, follow bool) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	for {
		opened, _ := f.Stat()
		named, _ := os.Stat(path)
		_, err = io.Copy(w, f)
		if err != nil || !follow || !os.SameFile(opened, named) || !retry.Sleep(ctx, followPause) {
			return err
		}
	}
}
