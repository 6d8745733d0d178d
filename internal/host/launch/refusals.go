package launch

import (
	"bytes"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/bwaa-net/bwaa/internal/base/clip"
	"github.com/bwaa-net/bwaa/internal/base/lazy"
	"github.com/bwaa-net/bwaa/internal/host/sandbox"
)

// How many paths are explained for one command, and how many of its complaints are looked into.
const maxExplained, maxComplaints = 5, 200

var (
	complaints = [][]byte{
		[]byte("ermission denied"), []byte("ermission Denied"), []byte("EACCES"), []byte("AccessDenied"),
	}
	quotedPath = lazy.Regexp("(?:['\"`]|‘)(/[^'\"`’]+)")
	barePath   = lazy.Regexp(`(?:^|[\s=(])(/[^\s:,'"()]+)`)
)

// refusals reads a command's output, and adds a line where it complains of a path that the sandbox
// keeps from it. The kernel tells the command only "permission denied", and the node nothing.
type refusals struct {
	policy *sandbox.Policy
	out    io.Writer

	lines     lines
	earlier   [3][]byte // cargo and others name the path some lines before the cause
	looked    int
	explained []string
	key       string // that allows the last
}

func (r *refusals) watch(p []byte) {
	if r.looked >= maxComplaints || len(r.explained) >= maxExplained {
		return
	}
	r.lines.feed(p, func(line []byte) {
		if slices.ContainsFunc(complaints, func(c []byte) bool { return bytes.Contains(line, c) }) {
			r.lookInto(line)
		}
		r.earlier = [3][]byte{append(r.earlier[2][:0], line...), r.earlier[0], r.earlier[1]}
	})
}

func (r *refusals) lookInto(complaint []byte) {
	if r.looked++; r.looked > maxComplaints || len(r.explained) >= maxExplained {
		return
	}
	for _, line := range append([][]byte{complaint}, r.earlier[:]...) {
		paths := quotedPath().FindAllSubmatch(bare(line), 8)
		if len(paths) == 0 {
			paths = barePath().FindAllSubmatch(bare(line), 8)
		}
		if len(paths) > 0 { // the last, since a message starts with the program, and a copy with its source
			r.explain(strings.TrimSuffix(string(paths[len(paths)-1][1]), "."))
			return
		}
	}
}

func (r *refusals) explain(path string) {
	if slices.Contains(r.explained, path) {
		return
	}
	var text string
	switch r.policy.Refusal(path) {
	case sandbox.NotRefused:
		return
	case sandbox.ReadOnly:
		r.key, text = "bot.writable", "the sandbox allows no writing to %s; to allow it, add its folder to bot.writable"
	case sandbox.Closed:
		r.key, text = "bot.writable", "the sandbox hides %s; to open it, add it or its folder to bot.writable"
	case sandbox.Secret:
		r.key = "bot.sandbox: off"
		text = "the sandbox hides %s, which may hold secrets; pass what the bot needs in bot.env, " +
			"or set bot.sandbox: off"
	}
	r.explained = append(r.explained, path)
	fmt.Fprintf(r.out, "bwaa: "+text+"\n", clip.Line(path, 300))
}

// note is for the error of a command that has failed. It holds none of the command's words.
func (r *refusals) note() string {
	if r.key == "" {
		return ""
	}
	return "the sandbox had refused it a path, which " + r.key + " would allow"
}
