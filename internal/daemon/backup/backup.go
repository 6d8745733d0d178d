// Package backup is the file that bwaa backup writes: a tar archive of a node's key and
// network cache, with the names that they have in the data folder, and of the data of bot.persist.
package backup

import (
	"archive/tar"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/durable"
	"github.com/bwaa-net/bwaa/internal/base/folder"
	"github.com/bwaa-net/bwaa/internal/cluster/control"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/internal/host/release"
	"github.com/bwaa-net/bwaa/netcache"
)

// CacheFile is the network cache, in the data folder.
const CacheFile = "netcache.db"

// maxSize bounds a file in an archive. With base64 it fits a peer's reply.
const maxSize = 45 << 20

// Make returns the archive of a running node.
func Make(dataDir string, cache *netcache.Cache) ([]byte, error) {
	key, err := os.ReadFile(filepath.Join(dataDir, control.KeyFile))
	if err != nil {
		return nil, err
	}
	var db, archive bytes.Buffer
	if _, err := cache.WriteTo(&db); err != nil {
		return nil, err
	}
	if db.Len() > maxSize {
		return nil, fmt.Errorf("the cache is over %d MiB; stop the node and copy %s and %s",
			maxSize>>20, control.KeyFile, CacheFile)
	}
	w := tar.NewWriter(&archive)
	for name, content := range map[string][]byte{control.KeyFile: key, CacheFile: db.Bytes()} {
		if err := w.WriteHeader(&tar.Header{
			Name: name, Mode: 0o600, Size: int64(len(content)), ModTime: time.Now(),
		}); err != nil {
			return nil, err
		}
		if _, err := w.Write(content); err != nil {
			return nil, err
		}
	}
	err = w.Close()
	return archive.Bytes(), err
}

// Restore checks an archive, and puts its files in a data folder that has neither.
func Restore(dataDir string, archive io.Reader) error {
	names := []string{CacheFile, control.KeyFile}
	for _, name := range names {
		if _, err := os.Stat(filepath.Join(dataDir, name)); err == nil {
			return fmt.Errorf("%s already has a %s, which a restore never overwrites; move the folder away first",
				dataDir, name)
		}
	}
	if err := os.MkdirAll(dataDir, 0o700); err != nil {
		return err
	}
	staging, err := os.MkdirTemp(dataDir, "restore-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(staging)
	if err := unpack(staging, archive); err != nil {
		return fmt.Errorf("this is no whole bwaa backup: %w", err)
	}
	if data := filepath.Join(staging, dataFolder); !folder.Empty(data) {
		if err := release.Import(dataDir, data); err != nil {
			return err
		}
	}
	for _, name := range names {
		err = errors.Join(err, os.Rename(filepath.Join(staging, name), filepath.Join(dataDir, name)))
	}
	return err
}

func unpack(dir string, archive io.Reader) error {
	r := tar.NewReader(archive)
	for missing := map[string]bool{control.KeyFile: true, CacheFile: true}; len(missing) > 0; {
		header, err := r.Next()
		if err != nil {
			return err
		}
		if !missing[header.Name] || header.Size > maxSize {
			return fmt.Errorf("it holds %.50q", header.Name)
		}
		delete(missing, header.Name)
		err = durable.Write(filepath.Join(dir, filepath.Base(header.Name)), func(w io.Writer) error {
			_, err := io.CopyN(w, r, header.Size)
			return err
		})
		if err != nil {
			return err
		}
	}
	if err := unpackData(dir, r); err != nil {
		return err
	}
	if _, err := peer.LoadIdentity(filepath.Join(dir, control.KeyFile)); err != nil {
		return errors.New("its key is damaged")
	}
	cache, err := netcache.Open(filepath.Join(dir, CacheFile))
	if err != nil {
		return err
	}
	return cache.Close()
}
