package pulls

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/markdown"
	"github.com/bwaa-net/bwaa/internal/forge"
	"github.com/bwaa-net/bwaa/netcache"
)

// commands are what a comment may say after /bwaa. To add one, add a row.
var commands = []command{
	{verb: "try", anyCommit: true, everyRead: true, run: func(r *reading, req *request) {
		if req.names(r.Head) {
			r.Admitted = true
		} else {
			req.refusal = fmt.Sprintf("it must name the latest commit in full, which is `%s`", r.Head)
		}
	}},
	{verb: "accept", anyCommit: true, run: func(r *reading, req *request) {
		if req.names(r.Head) {
			req.change = netcache.Accept{PR: r.PR, Head: r.Head, By: req.by.Login}
		} else {
			req.refusal = fmt.Sprintf("it must name the latest commit in full, which is `%s`", r.Head)
		}
	}},
	{verb: "retry", run: func(r *reading, req *request) { req.change = netcache.Retry(r.PR) }},
	{verb: "cancel", run: func(r *reading, req *request) { req.change = netcache.Cancel{PR: r.PR, By: req.by.Login} }},
	{verb: "status", anyone: true, anyCommit: true, run: func(_ *reading, req *request) { req.wantsStatus = true }},
}

// A command is by default for writers only, acts once, and is ignored if it was said of an earlier commit.
type command struct {
	verb      string
	anyone    bool
	anyCommit bool
	everyRead bool // it runs at each reading, so its effect ends with its comment or its author's permission
	run       func(*reading, *request)
}

// A request is one use of a command. The command's run fills in what is to come of it.
type request struct {
	id   int64 // of its comment
	by   forge.User
	verb string
	args []string

	change      netcache.Change // to commit, or nil
	refusal     string          // why it is not carried out, in Markdown
	wantsStatus bool
}

// names reports whether the command's one argument is that commit, in full.
func (req request) names(head netcache.Head) bool {
	return len(req.args) == 1 && strings.EqualFold(req.args[0], string(head))
}

// statusEvery is how often /bwaa status, which anyone may say, costs a write.
const statusEvery = time.Minute

// commandFor returns the command with that verb, or else one that lists them.
func commandFor(verb string) command {
	var verbs []string
	for _, cmd := range commands {
		if cmd.verb == verb {
			return cmd
		}
		verbs = append(verbs, cmd.verb)
	}
	last := len(verbs) - 1
	help := "the commands are " + strings.Join(verbs[:last], ", ") + " and " + verbs[last]
	return command{verb: "…", run: func(_ *reading, req *request) { req.refusal = help }}
}

// commandIn returns the words after /bwaa, in the first line that starts with it.
func commandIn(lines []string) []string {
	for _, line := range lines {
		if words := strings.Fields(line); len(words) > 1 && words[0] == "/bwaa" {
			return words[1:]
		}
	}
	return nil
}

// takeCommand runs the first command in a comment, and queues it to be carried out if it is new.
func (r *reading) takeCommand(ctx context.Context, people *permissions, c forge.Comment, lines []string) error {
	words := commandIn(lines)
	if words == nil || c.Edited {
		return nil
	}
	cmd := commandFor(strings.ToLower(words[0]))
	isNew := c.ID > r.thread.Handled
	if !isNew && !cmd.everyRead {
		return nil
	}
	if !cmd.anyone {
		if writer, err := people.writer(ctx, c.Author); !writer {
			return err // and no answer, or anyone could spend the clerk's writes
		}
	}
	if c.ID <= r.thread.Cutoff && !cmd.anyCommit {
		return nil
	}
	req := request{id: c.ID, by: c.Author, verb: cmd.verb, args: words[1:]}
	cmd.run(r, &req)
	if isNew {
		r.requests = append(r.requests, req)
	}
	return nil
}

// carryOut commits the request's change, or the cache's refusal of it, and returns the thread after that.
func (req request) carryOut(office Office, pr int, t thread) (thread, error) {
	next := t.after(req)
	changes := netcache.Changes{threads.put(pr, &next)}
	if req.change != nil {
		changes = append(changes, req.change)
	}
	err := office.Commit(changes)
	if errors.Is(err, netcache.ErrRefused) {
		req.refusal = markdown.Text(err.Error())
		next = t.after(req)
		err = office.Commit(threads.put(pr, &next))
	}
	return next, err
}

func (t thread) after(req request) thread {
	t.Handled = req.id
	switch {
	case req.refusal != "":
		by := markdown.Text(req.by.Login)
		t.Answer = fmt.Sprintf("The command `%s` by %s was not carried out: %s.", req.verb, by, req.refusal)
	case !req.wantsStatus:
		t.Answer = ""
	case time.Since(t.Asked) >= statusEvery:
		t.Asked = time.Now().UTC()
	}
	return t
}
