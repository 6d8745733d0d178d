package folder

import (
	"bytes"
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
// more space than the original, and its links and scripts lead into itself.
func Copy(ctx context.Context, to, from string) error {
	c := copier{to: to, from: from, copies: map[uint64]string{}}
	return walk(ctx, from, c.copy)
}

type copier struct {
	to, from string
	copies   map[uint64]string // of the files that have several names, by inode
}

func (c copier) copy(root *os.Root, name string, info fs.FileInfo) error {
	target := filepath.Join(c.to, name)
	switch mode := info.Mode(); {
	case mode.IsDir():
		return errors.Join(os.MkdirAll(target, mode.Perm()|0o700), openUp(root, name, info, 0o500))
	case mode.IsRegular():
		inode, linked := hardLinked(info)
		if first, copied := c.copies[inode]; linked && copied {
			return os.Link(first, target)
		}
		err := c.copyFile(root, name, target, info)
		if linked && err == nil {
			c.copies[inode] = target
		}
		return err
	case mode&fs.ModeSymlink != 0:
		link, err := root.Readlink(name)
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

func (c copier) copyFile(root *os.Root, name, target string, info fs.FileInfo) error {
	if info.Mode()&0o400 == 0 && root.Chmod(name, info.Mode()|0o400) == nil {
		defer func() { _ = root.Chmod(name, info.Mode()) }()
	}
	in, err := root.OpenFile(name, os.O_RDONLY|syscall.O_NONBLOCK, 0) // it may have become a pipe
	if err != nil {
		return err
	}
	defer in.Close()
	out, err := os.OpenFile(target, os.O_WRONLY|os.O_CREATE|os.O_EXCL, info.Mode().Perm())
	if err != nil {
		return err
	}
	switch {
	case info.Mode()&0o100 != 0 && c.runsFromOriginal(in):
		err = c.copyScript(out, in, info.Size())
	case blockBytes(info) < uint64(info.Size()):
		err = copySparse(out, in, info.Size())
	default:
		_, err = io.Copy(out, io.LimitReader(in, info.Size()))
	}
	return errors.Join(err, out.Close(), os.Chtimes(target, info.ModTime(), info.ModTime()))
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

// copySparse writes no block of zeros, so that the holes in a file stay holes.
func copySparse(out, in *os.File, size int64) error {
	block, zeros := make([]byte, 4096), make([]byte, 4096)
	for at := nextData(in, 0, size); at < size; at = nextData(in, at+int64(len(block)), size) {
		n, err := in.ReadAt(block, at)
		if !bytes.Equal(block[:n], zeros[:n]) {
			if _, err := out.WriteAt(block[:n], at); err != nil {
				return err
			}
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
