package config

import (
	"path/filepath"
	"slices"
	"strings"
	"unicode"
)

const (
	maxPersist     = 100
	maxPersistPath = 1000 // bytes
)

// validatePersist also drops each path that another one covers.
func (c *Config) validatePersist() error {
	const key = "bot.persist"
	if len(c.Bot.Persist) > maxPersist {
		return c.Errorf(key, "takes at most %d paths; list the folders that hold them", maxPersist)
	}
	var paths []string
	for _, given := range c.Bot.Persist {
		path := filepath.Clean(given)
		switch {
		case len(path) > maxPersistPath || strings.ContainsFunc(path, unicode.IsControl):
			return c.Errorf(key, "has %.50q, but a path has at most %d bytes, and no control character",
				given, maxPersistPath)
		case !filepath.IsLocal(path) || strings.HasPrefix(path, "~/") || strings.HasPrefix(path, "$"):
			return c.Errorf(key, "has %q, but takes paths within the bot's folder, such as notes.db; "+
				"a path elsewhere outlives a release anyway, and goes in bot.writable", given)
		case path == ".":
			return c.Errorf(key, "has %q, which is the bot's whole folder with its code; "+
				"list the files and folders that hold its data", given)
		case strings.ContainsAny(path, "*?"):
			return c.Errorf(key, "has %q, but takes no patterns; list each file, or their folder "+
				"(a database's -wal, -shm and -journal files go with it)", given)
		case slices.Contains(strings.Split(strings.ToLower(path), "/"), ".git"):
			return c.Errorf(key, "has %q, but .git belongs to each release", given)
		}
		if !slices.Contains(paths, path) {
			paths = append(paths, path)
		}
	}
	c.Bot.Persist = slices.DeleteFunc(slices.Clone(paths), func(path string) bool {
		return slices.ContainsFunc(paths, func(other string) bool {
			rest, is := strings.CutPrefix(path, other)
			return is && (strings.HasPrefix(rest, "/") || rest == "-wal" || rest == "-shm" || rest == "-journal")
		})
	})
	return nil
}
