package channels

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/bwaa-net/bwaa/bwaadcast"
	"github.com/bwaa-net/bwaa/internal/base/lazy"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/forge"
)

// A site is a repository whose issues may be the channels: the bot's own, or bwaadcast.repo.
type site struct {
	forge.Issues
	cfg   *config.Config
	other string // its name, unless it is the bot's own
}

func (s site) name() string { return cmp.Or(s.other, s.cfg.GitHub.Repo) }

// configured returns the issue that the config names for a channel, or 0.
func (s site) configured(c bwaadcast.Channel) int {
	if s.other != s.cfg.ChannelsRepo() {
		return 0 // the numbers are another repository's
	}
	return s.cfg.Bwaadcast.Issues[string(c)]
}

// title names the bot's repository in another one, which several networks may share.
func (s site) title(c bwaadcast.Channel) string {
	if s.other != "" {
		return fmt.Sprintf("[bwaa] %s of %s", c, s.cfg.GitHub.Repo)
	}
	return "[bwaa] " + string(c)
}

// titleExtras is what a channel's title may have besides its name.
var titleExtras = lazy.Regexp(`(?i)bwaa(dcast)?|r2d2|channel|issues|[^a-z]`)

// titled reports whether an issue is named for the channel. In the bot's repository "[bwaa] RANK"
// and "#RANK" are; "RANK is broken" is not.
func (s site) titled(issue forge.Issue, c bwaadcast.Channel) bool {
	if s.other != "" {
		return strings.EqualFold(issue.Title, s.title(c))
	}
	return strings.TrimSpace(titleExtras().ReplaceAllString(issue.Title, "")) == string(c)
}

// post makes a new comment of a batch.
func (s site) post(ctx context.Context, issue int, batch bwaadcast.Batch) error {
	body, err := Format(batch)
	if err != nil {
		return fmt.Errorf("writing a post: %w", err)
	}
	_, err = s.CommentOnIssue(ctx, priority(batch), issue, body)
	return err
}

var errIssuesOff = errors.New("has its issues turned off")

// diagnose explains the error of listing or opening issues, where no one issue can be what is gone.
func (s site) diagnose(err error) error {
	if errors.Is(err, forge.ErrGone) {
		return fmt.Errorf("%s %w; turn them on, or set bwaadcast.repo on every node to a repository that has them (%w)",
			s.name(), errIssuesOff, err)
	}
	return err
}
