package pulls

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	gh "github.com/google/go-github/v60/github"

	"github.com/bwaa-net/bwaa/internal/base/markdown"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/forge/github"
	"github.com/bwaa-net/bwaa/internal/forge/vote"
	"github.com/bwaa-net/bwaa/netcache"
)

// A thread is what the clerk has made of a pull request's comments.
type thread struct {
	Head netcache.Head `json:"head"`
	// Cutoff is the last comment that there was when the clerk first saw Head. Commit
	// dates can be forged, so this is how it knows which votes were cast on this commit.
	Cutoff int64 `json:"cutoff"`
	// Handled is the last comment that has been searched for commands.
	Handled int64 `json:"handled"`

	Answer string      `json:"answer,omitempty"` // to the last command, in Markdown
	Asked  time.Time   `json:"asked,omitzero"`   // when someone last asked for the status
	Trial  *vote.Count `json:"trial,omitempty"`
	Merge  *vote.Count `json:"merge,omitempty"`
	Ruling string      `json:"ruling,omitempty"` // what became of the merge vote, in Markdown
	// Unsure is set while it is not known who may vote. The counts are then the last sure ones.
	Unsure bool `json:"unsure,omitempty"`
}

const threads shelf[thread] = "github/thread/"

// statusEvery is how often /bwaa status, which anyone may say, costs a write.
const statusEvery = time.Minute

// A reading is one look at a pull request and its comments.
type reading struct {
	netcache.Pull
	thread   thread
	commands []command // not yet carried out
}

type command struct {
	id     int64
	by     account
	verb   string
	change netcache.Change // nil if there is only an answer to give
	answer string
}

// read decides whether a pull request's commit may run, counts its votes, and finds its new commands.
func (p *people) read(ctx context.Context, pr pull, t thread) (reading, error) {
	comments, err := p.github.Comments(ctx, pr.number, gh.IssueListCommentsOptions{})
	if err != nil {
		return reading{}, err
	}
	writer, err := p.writer(ctx, pr.author)
	if err != nil {
		return reading{}, err
	}
	if t.Head != pr.head {
		t = thread{Head: pr.head, Handled: t.Handled}
		for _, c := range comments {
			t.Cutoff = max(t.Cutoff, c.GetID())
		}
	}
	r := reading{thread: t, Pull: netcache.Pull{
		PullRef: netcache.PullRef{PR: pr.number, Head: pr.head}, Title: pr.title, Author: pr.author.login, Stranger: !writer || !pr.ownBranch,
	}}
	allow := p.cfg.Trial.Allow
	r.Admitted = allow == config.AllowAnyone || allow == config.AllowCollaborators && !r.Stranger
	var ballots []vote.Ballot
	r.thread.Unsure = false
	for _, c := range comments {
		if strings.HasPrefix(c.GetBody(), reportMark) {
			continue // the clerk's own words, perhaps from a writer's account
		}
		lines := markdown.Prose(c.GetBody())
		if err := p.obey(ctx, &r, c, lines); err != nil {
			return reading{}, err
		}
		ballot, err := p.ballot(ctx, pr, c, lines)
		if errors.Is(err, errVotersUnknown) {
			r.thread.Unsure = true // but its commands and its trial need not wait
		} else if err != nil {
			return reading{}, err
		}
		ballot.Stale = c.GetID() <= t.Cutoff || github.Edited(c)
		ballots = append(ballots, ballot)
	}
	trial, merge := vote.Tally(ballots, pr.author.id)
	if r.thread.Unsure {
		trial, merge = *cmp.Or(t.Trial, &vote.Count{}), *cmp.Or(t.Merge, &vote.Count{})
	}
	if t.Merge == nil || *t.Merge != merge {
		r.thread.Ruling = "" // it was made on another count
	}
	r.thread.Trial, r.thread.Merge = nil, nil
	if rule := p.cfg.Vote.Trial; rule != nil && !r.Admitted {
		r.thread.Trial, r.Admitted = &trial, vote.Admits(*rule, trial)
	}
	if p.cfg.Vote.Merge != nil {
		r.thread.Merge = &merge
	}
	return r, nil
}

func (p *people) ballot(ctx context.Context, pr pull, c *gh.IssueComment, lines []string) (vote.Ballot, error) {
	who, choice := accountOf(c.GetUser()), vote.Read(strings.Join(lines, "\n"))
	if choice == vote.None || who.login == "" || p.cfg.Vote.Merge == nil && p.cfg.Vote.Trial == nil {
		return vote.Ballot{}, nil
	}
	if who != pr.author {
		if eligible, err := p.voter(ctx, who); !eligible {
			return vote.Ballot{}, err
		}
	}
	return vote.Ballot{Voter: who.id, Choice: choice}, nil
}

// obey takes the first command in a comment. An approval is read anew each time, so that
// it ends with its comment or its author's permission; the others act once.
func (p *people) obey(ctx context.Context, r *reading, c *gh.IssueComment, lines []string) error {
	words := commandIn(lines)
	if words == nil || github.Edited(c) {
		return nil
	}
	cmd := command{id: c.GetID(), by: accountOf(c.GetUser()), verb: strings.ToLower(words[0])}
	fresh := cmd.id > r.thread.Handled
	if !fresh && cmd.verb != "try" {
		return nil
	}
	writer := false
	if cmd.verb != "status" {
		var err error
		if writer, err = p.writer(ctx, cmd.by); err != nil {
			return err
		}
	}
	switch {
	case cmd.verb == "status":
	case !writer:
		return nil // no answer, or anyone could spend the clerk's writes
	case cmd.verb == "try" && len(words) == 2 && strings.EqualFold(words[1], string(r.Head)):
		r.Admitted = true
	case cmd.verb == "try":
		cmd.answer = fmt.Sprintf("an approval names the present commit in full, which is `%s`", r.Head)
	case cmd.id <= r.thread.Cutoff:
		return nil // it was said of an earlier commit
	case cmd.verb == "retry":
		cmd.change = netcache.Retry(r.PR)
	case cmd.verb == "cancel":
		cmd.change = netcache.Cancel{PR: r.PR, By: cmd.by.login}
	default:
		cmd.verb, cmd.answer = "…", "the commands are try, retry, cancel and status"
	}
	if fresh {
		r.commands = append(r.commands, cmd)
	}
	return nil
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

// after returns the thread once a command has been carried out, or refused.
func (t thread) after(cmd command, refusal error) thread {
	t.Handled = cmd.id
	if refusal != nil {
		cmd.answer = markdown.Text(refusal.Error())
	}
	switch {
	case cmd.answer != "":
		t.Answer = fmt.Sprintf("The command `%s` by %s was not carried out: %s.", cmd.verb, markdown.Text(cmd.by.login), cmd.answer)
	case cmd.verb != "status":
		t.Answer = ""
	case time.Since(t.Asked) >= statusEvery:
		t.Asked = time.Now().UTC()
	}
	return t
}
