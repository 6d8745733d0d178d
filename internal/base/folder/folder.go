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
	"strings"
	"syscall"
)

// An entry is one thing in a folder.
type entry struct {
	fs.FileInfo
	parent *os.Root // the nearest open folder above it, so that no call has to follow the whole path again
	name   string   // within parent
	path   string   // from the top of the walk
}

// maxOpen is the depth to which a walk keeps folders open, so that no tree can use up the node's files.
const maxOpen = 32

// walk visits everything in dir. What vanishes meanwhile is passed over. It does without
// io/fs, which refuses names that are not UTF-8.
func walk(ctx context.Context, dir string, visit func(entry) error) error {
	root, err := os.OpenRoot(dir)
	if err != nil {
		return err
	}
	defer root.Close()
	return walkFrom(ctx, entry{parent: root, name: ".", path: "."}, visit)
}

func walkFrom(ctx context.Context, e entry, visit func(entry) error) (err error) {
	if e.FileInfo, err = e.parent.Lstat(e.name); err == nil {
		err = visit(e)
	}
	if err == nil && e.IsDir() {
		err = walkChildren(ctx, e, visit)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return context.Cause(ctx)
}

func walkChildren(ctx context.Context, e entry, visit func(entry) error) error {
	if strings.Count(e.path, "/") < maxOpen {
		// With "/." the name must be a folder. It may have become a pipe, and to open that would never return.
		root, err := e.parent.OpenRoot(e.name + "/.")
		if err != nil {
			return err
		}
		defer root.Close()
		e.parent, e.name = root, "."
	}
	children, err := list(e.parent, e.name)
	for _, child := range children {
		if err == nil {
			next := entry{parent: e.parent, name: filepath.Join(e.name, child), path: filepath.Join(e.path, child)}
			err = walkFrom(ctx, next, visit)
		}
	}
	return err
}

func list(root *os.Root, name string) ([]string, error) {
	dir, err := root.OpenFile(name, os.O_RDONLY|syscall.O_DIRECTORY|syscall.O_NONBLOCK, 0)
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
	err := walk(ctx, dir, func(e entry) error {
		fmt.Fprintln(hash, e.path, e.Mode()|0o500, e.Size(), e.ModTime().UnixNano())
		return e.openUp(0o500)
	})
	return hash.Sum64(), err
}

// Size returns the disk space that the folders take, as far as it can be read.
func Size(ctx context.Context, dirs ...string) (size uint64) {
	counted := map[uint64]bool{}
	for _, dir := range dirs {
		_ = walk(ctx, dir, func(e entry) error {
			inode, linked := hardLinked(e)
			if !counted[inode] {
				size += blockBytes(e)
			}
			if linked {
				counted[inode] = true
			}
			return e.openUp(0o500)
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
func (e entry) openUp(rights fs.FileMode) error {
	if e.IsDir() && e.Mode()&rights != rights {
		return e.parent.Chmod(e.name, e.Mode()|rights)
	}
	return nil
}

// Remove deletes dir, even if it holds read-only folders, as Go's module cache does.
func Remove(dir string) error {
	if os.RemoveAll(dir) == nil {
		return nil
	}
	_ = os.Chmod(dir, 0o700) //nolint:gosec // a folder needs its x
	_ = walk(context.Background(), dir, func(e entry) error { return e.openUp(0o700) })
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
