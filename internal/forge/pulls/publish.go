package pulls

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/bwaa-net/bwaa/internal/forge"
	"github.com/bwaa-net/bwaa/netcache"
)

// statusContext names the commit status.
const statusContext = "bwaa/trial"

// A publisher knows which statuses and comments are due, and how to write each. The reporter says when.
type publisher struct{ env }

func (p publisher) statusWrite(what string, head netcache.Head, s forge.Status, record netcache.Change) write {
	priority := forge.Urgent
	if s.State == forge.Pending {
		priority = forge.Normal
	}
	return write{
		what: what, priority: priority, status: true, record: fixed(record),
		do: func(ctx context.Context) error { return p.forge.SetStatus(ctx, priority, head, statusContext, s) },
	}
}

// setComment edits the pull request's one comment, or makes it if there is none.
func (p publisher) setComment(ctx context.Context, pr int, sent *report, text string) (err error) {
	sent.Digest = digest(text)
	for _, search := range []bool{sent.Comment == 0, true} {
		if search { // an earlier clerk may have made it, or a try whose reply was lost
			if sent.Comment, err = p.findComment(ctx, pr); err != nil {
				return err
			}
		}
		if sent.Comment == 0 {
			sent.Comment, err = p.forge.CommentOnPull(ctx, forge.Normal, pr, text)
			return err
		}
		if err = p.forge.EditComment(ctx, forge.Normal, sent.Comment, text); !errors.Is(err, forge.ErrNotFound) {
			break // else someone has deleted it
		}
	}
	return err
}

// findComment returns the report that a trusted bot's account has made on a pull request, or 0.
func (p publisher) findComment(ctx context.Context, pr int) (int64, error) {
	trusted := map[string]bool{}
	p.office.View(func(s *netcache.State) {
		for addr, b := range s.Bots {
			if s.Trusted(addr) {
				trusted[strings.ToLower(b.User)] = true
			}
		}
	})
	comments, err := p.forge.Comments(ctx, pr, time.Time{})
	for _, c := range comments {
		if strings.HasPrefix(c.Body, reportMark) && trusted[strings.ToLower(c.Author.Login)] {
			return c.ID, nil
		}
	}
	return 0, err
}

// reportEnd writes the final comment on a pull request. Only news is worth a first comment by then.
func (p publisher) reportEnd(ctx context.Context, pr int, sent *report, hasNews bool, text func(fate) string) error {
	fate, err := p.askFate(ctx, pr)
	if fate == wasMerged {
		err = recordMerge(p.office, pr)
	}
	if err != nil || fate == wasDeleted || sent.Comment == 0 && !hasNews {
		return err
	}
	return p.setComment(ctx, pr, sent, text(fate))
}

// reportLateNews rewrites the final comment on a pull request whose record is gone.
func (p publisher) reportLateNews(ctx context.Context, pr int, text func(fate) string) error {
	fate, err := p.askFate(ctx, pr)
	if err != nil || fate == wasDeleted {
		return err
	}
	return p.setComment(ctx, pr, &report{}, text(fate))
}

func (p publisher) askFate(ctx context.Context, pr int) (fate, error) {
	pull, err := p.forge.Pull(ctx, pr)
	if err != nil {
		return "", err
	}
	var branch string
	p.office.View(func(s *netcache.State) { branch = s.Network.Base.Branch })
	return fateOf(pull, branch), nil
}
