// Package folder copies, measures and removes folders that untrusted code has
// written, and may still be writing. It follows no link out of them.
package folder

import (
	"context"
	"errors"
	"fmt"
	"hash/fnv"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

// walk calls fn for everything in dir. What vanishes meanwhile is passed over.
func walk(ctx context.Context, dir string, fn func(root *os.Root, name string, info fs.FileInfo) error) error {
	root, err := os.OpenRoot(dir)
	if err != nil {
		return err
	}
	defer root.Close()
	return fs.WalkDir(root.FS(), ".", func(name string, d fs.DirEntry, err error) error {
		var info fs.FileInfo
		if err == nil {
			info, err = d.Info()
		}
		if err == nil {
			err = fn(root, name, info)
		}
		if err == nil || errors.Is(err, fs.ErrNotExist) {
			return context.Cause(ctx)
		}
		return err
	})
}

// Copy copies the files, folders and links of from into the new folder to.
func Copy(ctx context.Context, to, from string) error {
	return walk(ctx, from, func(root *os.Root, name string, info fs.FileInfo) error {
		target := filepath.Join(to, name)
		switch mode := info.Mode(); {
		case mode.IsDir():
			return os.MkdirAll(target, mode.Perm()|0o700)
		case mode.IsRegular():
			return copyFile(root, name, target, info)
		case mode&fs.ModeSymlink != 0:
			link, err := root.Readlink(name)
			if err != nil {
				return err
			}
			// A link into the original would let the copy's user change the original.
			if rel, err := filepath.Rel(from, link); err == nil && filepath.IsLocal(rel) {
				link = filepath.Join(to, rel)
			}
			return os.Symlink(link, target)
		}
		return nil // sockets and pipes belong to the process that made them
	})
}

func copyFile(root *os.Root, name, target string, info fs.FileInfo) error {
	in, err := root.OpenFile(name, os.O_RDONLY|syscall.O_NONBLOCK, 0) // it may have become a pipe
	if err != nil {
		return err
	}
	defer in.Close()
	out, err := os.OpenFile(target, os.O_WRONLY|os.O_CREATE|os.O_EXCL, info.Mode().Perm())
	if err != nil {
		return err
	}
	_, err = io.Copy(out, io.LimitReader(in, info.Size()))
	return errors.Join(err, out.Close(), os.Chtimes(target, info.ModTime(), info.ModTime()))
}

// Stamp returns a number that changes when anything in dir does.
func Stamp(ctx context.Context, dir string) (uint64, error) {
	hash := fnv.New64a()
	err := walk(ctx, dir, func(_ *os.Root, name string, info fs.FileInfo) error {
		_, err := fmt.Fprintln(hash, name, info.Mode(), info.Size(), info.ModTime().UnixNano())
		return err
	})
	return hash.Sum64(), err
}

// Size returns the disk space that the folders take, as far as it can be read.
func Size(ctx context.Context, dirs ...string) (size uint64) {
	for _, dir := range dirs {
		_ = walk(ctx, dir, func(root *os.Root, name string, info fs.FileInfo) error {
			if stat, ok := info.Sys().(*syscall.Stat_t); ok {
				size += uint64(stat.Blocks) * 512
			}
			return openUp(root, name, info, 0o500)
		})
	}
	return size
}

// openUp gives the owner rights on a folder that was closed to it.
func openUp(root *os.Root, name string, info fs.FileInfo, rights fs.FileMode) error {
	if info.IsDir() && info.Mode()&rights != rights {
		return root.Chmod(name, info.Mode()|rights)
	}
	return nil
}

// Free returns the space that is left on the disk that holds dir.
func Free(dir string) (uint64, error) {
	var stat syscall.Statfs_t
	err := syscall.Statfs(dir, &stat)
	return stat.Bavail * uint64(stat.Bsize), err
}

// Remove deletes dir, even if it holds read-only folders, as Go's module cache does.
func Remove(dir string) error {
	if os.RemoveAll(dir) == nil {
		return nil
	}
	_ = os.Chmod(dir, 0o700) //nolint:gosec // a folder needs its x
	_ = walk(context.Background(), dir, func(root *os.Root, name string, info fs.FileInfo) error {
		return openUp(root, name, info, 0o700)
	})
	return os.RemoveAll(dir)
}
