package pulls

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/forge"
)

// starsFresh is how long the list of stargazers is believed.
const starsFresh = 5 * time.Minute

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
		if age := time.Since(p.starsAt); age >= starsFresh || !p.stars[who.ID] && age >= p.cfg.GitHub.Poll {
			stars, err := p.forge.Stargazers(ctx)
			p.health.Set("voters", "votes cannot be counted", err)
			p.stars, p.starsAt = stars, time.Now()
		}
		if p.stars == nil {
			return false, errVotersUnknown
		}
		return p.stars[who.ID], nil
	default:
		return slices.Contains(voters, strings.ToLower(who.Login)), nil
	}
}
