package main

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/bwaa-net/bwaa/internal/botworld"
	"github.com/bwaa-net/bwaa/netcache"
)

// A change is a pull request to a service.
type change struct {
	service *service
	title   string
	fault   netcache.FindingKind // what should be found; "" if the change is harmless
	edits   []edit
}

func fault(s *service, title string, kind netcache.FindingKind, edits ...edit) change {
	return change{s, title, kind, edits}
}

func harmless(s *service, title string, edits ...edit) change { return change{s, title, "", edits} }

func (c change) name() string { return c.service.name + "/" + c.title }

// An edit replaces a text that its file has exactly once.
type edit struct{ file, from, to string }

func replace(from, to string) edit { return edit{from: from, to: to} }

func before(text, added string) edit { return replace(text, added+text) }

func after(text, added string) edit { return replace(text, text+added) }

func (e edit) in(file string) edit {
	e.file = file
	return e
}

// files returns the service as the change leaves it.
func (c change) files() (botworld.Files, error) {
	files := c.service.files()
	for _, e := range c.edits {
		file := cmp.Or(e.file, c.service.main)
		if n := strings.Count(files[file], e.from); n != 1 {
			return nil, fmt.Errorf("%s: %s has %q %d times, not once", c.name(), file, e.from, n)
		}
		files[file] = strings.Replace(files[file], e.from, e.to, 1)
	}
	return files, nil
}

// judgedRightly reports whether a fault was rejected for what it is, or a harmless change passed.
func (c change) judgedRightly(r netcache.Result) bool {
	if c.fault == "" {
		return r.State == netcache.Passed && len(r.Findings) == 0
	}
	for _, f := range r.Findings {
		if f.Kind == c.fault {
			return r.State == netcache.Failed || r.State == netcache.Degraded
		}
	}
	return false
}

// Lines of the services beside which many edits add their own.
const (
	nodeStart    = "const server = http.createServer("
	nodeHealth   = "async function health() {\n"
	nodeList     = "async function listItems(req, url) {\n"
	nodeItem     = "  if (!item) return [404, { error: 'no such item' }];\n"
	nodeRequest  = "  const requestId = randomUUID();\n"
	pythonStart  = "server = ThreadingHTTPServer("
	pythonHealth = "def health(request):\n"
	pythonList   = "def list_items(request):\n"
	pythonItem   = "    return 200, dict(item)\n"
	hubotSweep   = "  const sweep = () => {\n"
	reminders    = "scripts/reminders.js"
)
