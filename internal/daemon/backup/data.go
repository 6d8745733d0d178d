package backup

import (
	"archive/tar"
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/bwaa-net/bwaa/internal/host/release"
)

// dataFolder holds the paths of bot.persist. It comes last in an archive, where older builds do not look.
const dataFolder = "persist"

// Write writes a node's archive, and adds the data of bot.persist from the node's folder. That may
// be large, so it does not pass through the node.
func Write(out io.Writer, archive []byte, dataDir string) error {
	w := tar.NewWriter(out)
	for r := tar.NewReader(bytes.NewReader(archive)); ; {
		header, err := r.Next()
		if errors.Is(err, io.EOF) {
			break
		}
		if err == nil {
			err = w.WriteHeader(header)
		}
		if err == nil {
			_, err = io.CopyN(w, r, header.Size)
		}
		if err != nil {
			return err
		}
	}
	if err := release.Export(dataDir, func(dir string) error { return addData(w, dir) }); err != nil {
		return fmt.Errorf("copying the data of bot.persist: %w", err)
	}
	return w.Close()
}

func addData(w *tar.Writer, dir string) error {
	return filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
		if err != nil {
			return err
		}
		target, _ := os.Readlink(path)
		header, err := tar.FileInfoHeader(info, target)
		if err != nil {
			return err
		}
		header.Name = dataFolder + strings.TrimPrefix(path, dir)
		if err := w.WriteHeader(header); err != nil || !info.Mode().IsRegular() {
			return err
		}
		f, err := os.Open(path) //nolint:gosec // the folder is this process's own copy
		if err != nil {
			return err
		}
		defer f.Close()
		_, err = io.Copy(w, f)
		return err
	})
}

// unpackData unpacks the rest of an archive into dataFolder within dir.
func unpackData(dir string, r *tar.Reader) error {
	dir = filepath.Join(dir, dataFolder)
	if err := os.Mkdir(dir, 0o700); err != nil {
		return err
	}
	root, err := os.OpenRoot(dir)
	if err != nil {
		return err
	}
	defer root.Close()
	for {
		header, err := r.Next()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		name, err := filepath.Rel(dataFolder, header.Name)
		switch {
		case err != nil || !filepath.IsLocal(name):
			err = fmt.Errorf("it holds %.50q", header.Name)
		case header.Typeflag == tar.TypeDir:
			err = root.MkdirAll(name, header.FileInfo().Mode().Perm()|0o700)
		case header.Typeflag == tar.TypeSymlink:
			err = root.Symlink(header.Linkname, name)
		default:
			err = unpackFile(root, name, header, r)
		}
		if err != nil {
			return err
		}
	}
}

func unpackFile(root *os.Root, name string, header *tar.Header, r io.Reader) error {
	f, err := root.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, header.FileInfo().Mode().Perm())
	if err != nil {
		return err
	}
	_, err = io.CopyN(f, r, header.Size)
	return errors.Join(err, f.Sync(), f.Close(), root.Chtimes(name, header.ModTime, header.ModTime))
}
