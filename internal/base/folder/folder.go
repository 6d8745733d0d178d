// Package folder copies, measures and removes folders that untrusted code has
// written, and may still be writing. It follows no link out of them.
package folder

import (
	"context"
	"errors"
	"fmt"
	"hash/fnv"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"syscall"
)

// A visit is called with each thing in a folder, by its name within root.
type visit func(root *os.Root, name string, info fs.FileInfo) error

// walk visits everything in dir. What vanishes meanwhile is passed over. It does without
// io/fs, which refuses names that are not UTF-8.
func walk(ctx context.Context, dir string, fn visit) error {
	root, err := os.OpenRoot(dir)
	if err != nil {
		return err
	}
	defer root.Close()
	return walkFrom(ctx, root, ".", fn)
}

func walkFrom(ctx context.Context, root *os.Root, name string, fn visit) error {
	info, err := root.Lstat(name)
	if err == nil {
		err = fn(root, name, info)
	}
	var children []string
	if err == nil && info.IsDir() {
		children, err = list(root, name)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	for _, child := range children {
		if err := walkFrom(ctx, root, filepath.Join(name, child), fn); err != nil {
			return err
		}
	}
	return context.Cause(ctx)
}

func list(root *os.Root, name string) ([]string, error) {
	dir, err := root.OpenFile(name, os.O_RDONLY|syscall.O_DIRECTORY, 0)
	if err != nil {
		return nil, err
	}
	defer dir.Close()
	names, err := dir.Readdirnames(0)
	slices.Sort(names)
	return names, err
}

// Stamp returns a number that changes when anything in dir does.
func Stamp(ctx context.Context, dir string) (uint64, error) {
	hash := fnv.New64a()
	err := walk(ctx, dir, func(root *os.Root, name string, info fs.FileInfo) error {
		fmt.Fprintln(hash, name, info.Mode()|0o500, info.Size(), info.ModTime().UnixNano())
		return openUp(root, name, info, 0o500)
	})
	return hash.Sum64(), err
}

// Size returns the disk space that the folders take, as far as it can be read.
func Size(ctx context.Context, dirs ...string) (size uint64) {
	counted := map[uint64]bool{}
	for _, dir := range dirs {
		_ = walk(ctx, dir, func(root *os.Root, name string, info fs.FileInfo) error {
			inode, linked := hardLinked(info)
			if !counted[inode] {
				size += blockBytes(info)
			}
			if linked {
				counted[inode] = true
			}
			return openUp(root, name, info, 0o500)
		})
	}
	return size
}

func blockBytes(info fs.FileInfo) uint64 { return uint64(info.Sys().(*syscall.Stat_t).Blocks) * 512 }

// hardLinked returns a file's inode, and whether it has other names too.
func hardLinked(info fs.FileInfo) (inode uint64, linked bool) {
	stat := info.Sys().(*syscall.Stat_t)
	return stat.Ino, info.Mode().IsRegular() && stat.Nlink > 1
}

// openUp gives the owner rights on a folder that was closed to it.
func openUp(root *os.Root, name string, info fs.FileInfo, rights fs.FileMode) error {
	if info.IsDir() && info.Mode()&rights != rights {
		return root.Chmod(name, info.Mode()|rights)
	}
	return nil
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

// Empty reports whether a folder has nothing in it, or cannot be read.
func Empty(path string) bool {
	dir, err := os.Open(path)
	if err != nil {
		return true
	}
	defer dir.Close()
	names, _ := dir.Readdirnames(1)
	return len(names) == 0
}
