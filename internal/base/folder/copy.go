package folder

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"golang.org/x/sys/unix"
)

// Copy copies the files, folders and links of from into the new folder to. The copy takes no
// more space than the original, and its links and scripts lead into itself. Where the file system has
// reflinks, as XFS and btrfs do, the two share their blocks.
func Copy(ctx context.Context, to, from string) error {
	c := copier{to: to, from: from, copies: map[uint64]string{}}
	return walk(ctx, from, func(e entry) error { return c.copy(ctx, e) })
}

type copier struct {
	to, from string
	copies   map[uint64]string // of the files that have several names, by inode
}

func (c copier) copy(ctx context.Context, e entry) error {
	target := filepath.Join(c.to, e.path)
	switch mode := e.Mode(); {
	case mode.IsDir():
		return errors.Join(os.MkdirAll(target, mode.Perm()|0o700), e.openUp(0o500))
	case mode.IsRegular():
		inode, linked := hardLinked(e)
		if first, copied := c.copies[inode]; linked && copied {
			return os.Link(first, target)
		}
		err := c.copyFile(ctx, e, target)
		if linked && err == nil {
			c.copies[inode] = target
		}
		return err
	case mode&fs.ModeSymlink != 0:
		link, err := e.parent.Readlink(e.name)
		if err != nil {
			return err
		}
		// A link into the original would let the copy's user change the original.
		if rel, err := filepath.Rel(c.from, link); err == nil && filepath.IsLocal(rel) {
			link = filepath.Join(c.to, rel)
		}
		return os.Symlink(link, target)
	}
	return nil // sockets and pipes belong to the process that made them
}

func (c copier) copyFile(ctx context.Context, e entry, target string) error {
	if e.Mode()&0o400 == 0 && e.parent.Chmod(e.name, e.Mode()|0o400) == nil {
		defer func() { _ = e.parent.Chmod(e.name, e.Mode()) }()
	}
	in, err := e.parent.OpenFile(e.name, os.O_RDONLY|syscall.O_NONBLOCK, 0) // it may have become a pipe
	if err != nil {
		return err
	}
	defer in.Close()
	// O_NONBLOCK means nothing to a file, but saves the four calls with which Go would set and clear it.
	out, err := os.OpenFile(target, os.O_WRONLY|os.O_CREATE|os.O_EXCL|syscall.O_NONBLOCK, e.Mode().Perm())
	if err != nil {
		return err
	}
	switch {
	case e.Mode()&0o100 != 0 && c.runsFromOriginal(in):
		err = c.copyScript(out, in, e.Size())
	case reflink(out, in) == nil:
	case blockBytes(e) < uint64(e.Size()):
		err = copySparse(ctx, out, in, e.Size())
	default:
		err = copyWhole(ctx, out, in, e.Size())
	}
	return errors.Join(err, out.Close(), os.Chtimes(target, e.ModTime(), e.ModTime()))
}

// runsFromOriginal reports whether a script's interpreter is in the folder that is being copied,
// as with the commands of a Python environment.
func (c copier) runsFromOriginal(script *os.File) bool {
	want := []byte("#!" + c.from + "/")
	start := make([]byte, len(want))
	_, err := script.ReadAt(start, 0)
	return err == nil && bytes.Equal(start, want)
}

func (c copier) copyScript(out, in *os.File, size int64) error {
	if _, err := out.WriteString("#!" + c.to); err != nil {
		return err
	}
	_, err := io.Copy(out, io.NewSectionReader(in, int64(len("#!"+c.from)), size))
	return err
}

// copyWhole copies in steps, so that a large file does not keep a node from stopping.
func copyWhole(ctx context.Context, out, in *os.File, size int64) error {
	const step = 64 << 20
	for ; size > 0 && ctx.Err() == nil; size -= step {
		if _, err := io.Copy(out, io.LimitReader(in, min(size, step))); err != nil {
			return err
		}
	}
	return context.Cause(ctx)
}

const blockSize = 4096

// copySparse writes no block of zeros, so that the holes in a file stay holes.
func copySparse(ctx context.Context, out, in *os.File, size int64) error {
	buffer := make([]byte, min(size, 64*blockSize))
	for at := nextData(in, 0, size); at < size; at = nextData(in, at+int64(len(buffer)), size) {
		n, err := in.ReadAt(buffer, at)
		if err := cmp.Or(writeData(out, buffer[:n], at), context.Cause(ctx)); err != nil {
			return err
		}
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return err
		}
	}
	return out.Truncate(size)
}

// writeData writes each run of blocks that are not all zeros.
func writeData(out *os.File, data []byte, at int64) error {
	isHole := func(from int) bool {
		block := data[from:min(from+blockSize, len(data))]
		return bytes.Count(block, []byte{0}) == len(block)
	}
	for start := 0; start < len(data); {
		end := start
		for end < len(data) && !isHole(end) {
			end = min(end+blockSize, len(data))
		}
		if _, err := out.WriteAt(data[start:end], at+int64(start)); err != nil {
			return err
		}
		start = end + blockSize
	}
	return nil
}

// nextData returns where, from an offset on, a file next has more than a hole.
func nextData(f *os.File, from, size int64) int64 {
	at, err := f.Seek(from, unix.SEEK_DATA)
	switch {
	case errors.Is(err, syscall.ENXIO):
		return size
	case err != nil:
		return from // the file system does not tell
	}
	return at
}
