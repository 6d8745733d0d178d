package fleet

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/durable"
	"github.com/bwaa-net/bwaa/internal/base/irc"
	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/cluster/control"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/roles"
)

// secrets are the part of the clerk's config that stays out of the records. Members ask
// for them over the peer API.
type secrets struct {
	versioned
	Revision string               `json:"revision"` // random, since a hash would help to guess them
	Logins   map[string]irc.Login `json:"logins"`
	Postgres string               `json:"postgres"`

	Keys map[string]map[string]string `json:"keys,omitempty"` // by network and channel
}

// extended reports whether s has anything that the first release drops from its copy.
func (s secrets) extended() bool {
	for _, login := range s.Logins {
		if login.ClientCert != "" || login.NickServPassword != "" {
			return true
		}
	}
	return len(s.Keys) > 0
}

// match reports whether these are all the secrets of a spec.
func (s secrets) match(spec *spec) bool {
	return s.Revision == spec.Secrets && (s.extended() || !spec.Extended)
}

const askSecrets control.Command[string, secrets] = "fleet-secrets"

// A secretStore is a node's copy of the secrets. It is on disk, so that a node can restart while
// the clerk is away, and can become the clerk.
type secretStore struct {
	path string

	mu   sync.Mutex
	held secrets
}

func (v *secretStore) load() {
	var saved secrets
	// One that cannot be read is fetched again.
	if _, err := durable.ReadJSON(v.path, &saved); err == nil && saved.readable() {
		v.held = saved
	}
}

func (v *secretStore) get() secrets {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.held
}

func (v *secretStore) put(s secrets) error {
	v.mu.Lock()
	defer v.mu.Unlock()
	err := durable.WriteJSON(v.path, s)
	if err == nil {
		v.held = s
	}
	return err
}

// adopt takes the secrets of this node's config, and returns their revision.
func (v *secretStore) adopt(own secrets) (string, error) {
	if held := v.get(); held.Postgres == own.Postgres && maps.Equal(held.Logins, own.Logins) &&
		maps.EqualFunc(held.Keys, own.Keys, maps.Equal) {
		return held.Revision, nil
	}
	own.Revision = rand.Text()
	return own.Revision, v.put(own)
}

func (f *Fleet) serveSecrets(_ context.Context, revision string) (secrets, error) {
	if held := f.secrets.get(); held.Revision == revision {
		return held, nil
	}
	return secrets{}, peer.Errorf(peer.Refused, "%s does not have the fleet's present settings", f.Node.Addr())
}

// keepSecrets fetches the secrets whenever the spec names other ones.
func (f *Fleet) keepSecrets(ctx context.Context) {
	var r reader
	backoff := retry.Backoff{Min: 100 * time.Millisecond, Max: 10 * time.Second}
	for ctx.Err() == nil {
		v, changed := f.look(&r)
		if v.spec == nil || !f.enabled && v.clerk != f.Node.Addr() || f.secrets.get().match(v.spec) {
			f.Health.Clear("fleet-settings")
			backoff.Reset()
			wait(ctx, changed, nil, time.Hour)
		} else if err := f.fetchSecrets(ctx, v); err != nil && ctx.Err() == nil {
			f.Health.Warn("fleet-settings", "cannot get the fleet's passwords and keys: %v", err)
			backoff.Wait(ctx)
		}
	}
}

// fetchSecrets asks the clerk. One that has taken over may lack them itself, and asks around.
func (f *Fleet) fetchSecrets(ctx context.Context, v *view) error {
	sources := []netcache.Addr{v.clerk}
	if v.clerk == f.Node.Addr() {
		sources = slices.Collect(maps.Keys(v.reports))
	}
	defer f.changed.Ring()
	err := errors.New("no node has them")
	for _, addr := range sources {
		timed, cancel := context.WithTimeout(ctx, f.Config.Network.FailAfter)
		var got secrets
		got, err = roles.Query(timed, f.Node, addr, askSecrets, v.spec.Secrets)
		if cancel(); err == nil {
			if err = f.secrets.put(got); err != nil || got.match(v.spec) {
				return err
			}
			err = fmt.Errorf("%s has an older bwaa's copy, without channel keys, certificates or NickServ", addr)
		}
	}
	return err
}
