package pulls

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/forge"
)

// starsFresh is how long the list of stargazers is believed.
const starsFresh = 5 * time.Minute

// answerFresh is how long the answer on one stargazer is believed, since it can take many requests.
const answerFresh = time.Hour

// errVotersUnknown is the answer about a voter while the stargazers cannot be listed to the end.
var errVotersUnknown = errors.New("the voters are not known")

// maxMissing bounds the accounts that are remembered not to exist.
const maxMissing = 1000

// permissions answers who may do what.
type permissions struct {
	env
	writers map[forge.User]bool      // as of this poll; asking again is free while nothing changes
	missing map[forge.User]time.Time // Apps and vanished users, about whom asking is never free
	stars   map[int64]bool           // nil if the last listing failed
	starsAt time.Time
	// asked is nil unless the stargazers are too many to list. Then it has the answers on single voters.
	asked map[forge.User]answer
}

type answer struct {
	starred bool
	at      time.Time
}

func newPermissions(e env) *permissions {
	return &permissions{env: e, writers: map[forge.User]bool{}, missing: map[forge.User]time.Time{}}
}

func (p *permissions) forgetWriters() { clear(p.writers) }

// writer reports whether an account may push to the repository.
func (p *permissions) writer(ctx context.Context, who forge.User) (bool, error) {
	if known, asked := p.writers[who]; asked || who.Login == "" || time.Since(p.missing[who]) < time.Hour {
		return known, nil
	}
	writer, err := p.forge.CanWrite(ctx, who)
	if errors.Is(err, forge.ErrNotFound) {
		if len(p.missing) > maxMissing {
			clear(p.missing)
		}
		p.missing[who] = time.Now()
	} else if err != nil {
		return false, err
	}
	p.writers[who] = writer
	return writer, nil
}

// voter reports whether an account's vote counts.
func (p *permissions) voter(ctx context.Context, who forge.User) (bool, error) {
	switch voters := p.cfg.Vote.Voters; {
	case who.Login == "":
		return false, nil
	case slices.Equal(voters, []string{config.VotersCollaborators}):
		return p.writer(ctx, who)
	case slices.Equal(voters, []string{config.VotersStargazers}):
		return p.stargazer(ctx, who)
	default:
		return slices.Contains(voters, strings.ToLower(who.Login)), nil
	}
}

func (p *permissions) stargazer(ctx context.Context, who forge.User) (bool, error) {
	age := time.Since(p.starsAt)
	if age >= starsFresh || p.asked == nil && !p.stars[who.ID] && age >= p.cfg.GitHub.Poll {
		stars, err := p.forge.Stargazers(ctx)
		p.stars, p.starsAt = stars, time.Now()
		if !errors.Is(err, forge.ErrTooMany) {
			p.asked = nil
			p.health.Set("voters", "votes cannot be counted", err)
		} else if p.asked == nil {
			p.asked = map[forge.User]answer{}
			p.health.Clear("voters")
		}
		maps.DeleteFunc(p.asked, func(_ forge.User, a answer) bool { return time.Since(a.at) >= answerFresh })
	}
	switch {
	case p.asked != nil:
		return p.askAbout(ctx, who)
	case p.stars == nil:
		return false, errVotersUnknown
	}
	return p.stars[who.ID], nil
}

func (p *permissions) askAbout(ctx context.Context, who forge.User) (bool, error) {
	if a, known := p.asked[who]; known {
		return a.starred, nil
	}
	starred, err := p.forge.HasStarred(ctx, who)
	if p.health.Set("voters", "votes cannot be counted", err); err != nil {
		return false, errVotersUnknown
	}
	p.asked[who] = answer{starred, time.Now()}
	return starred, nil
}
