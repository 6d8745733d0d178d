package channels

import (
	"context"
	"slices"
	"time"

	"github.com/bwaa-net/bwaa/bwaadcast"
	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/internal/forge"
	"github.com/bwaa-net/bwaa/netcache"
)

const (
	// vouchTimeout keeps a slow GitHub from hiding the addresses that are known without it.
	vouchTimeout = 10 * time.Second
	// vouchEvery bounds the posts of a clerk whose last one is not read back.
	vouchEvery = time.Hour
)

// contested reports whether the posts name more than one key as the clerk's.
func contested(clerks []peer.Target) bool {
	return slices.ContainsFunc(clerks, func(t peer.Target) bool { return t.Key != clerks[0].Key })
}

// vouched returns the clerks that the clerk's account has announced on GitHub.
func (d *Directory) vouched(ctx context.Context) ([]peer.Target, error) {
	posts, err := d.readIssues(ctx, bwaadcast.Netinit, true)
	return clerksIn(posts), err
}

// dropUnvouchedKeys leaves only the address of each clerk that GitHub does not vouch for.
func (d *Directory) dropUnvouchedKeys(ctx context.Context, clerks []peer.Target) {
	var vouched []peer.Target
	if contested(clerks) {
		ctx, cancel := context.WithTimeout(ctx, vouchTimeout)
		defer cancel()
		vouched, _ = d.vouched(ctx) // the clerks warn if GitHub is away
	}
	for i, t := range clerks {
		if !slices.Contains(vouched, t) {
			clerks[i].Key = ""
		}
	}
}

// Vouch is the clerk's duty when the channels are not on GitHub. Any member could announce a clerk
// there, so once two keys claim the office, each real clerk posts its own from the clerk's account.
// One that deputies have elected need not: its nodes know the deputies' keys.
func (t *Issues) Vouch(ctx context.Context, d *Directory, elected func() bool) {
	defer t.Health.Clear("channels")
	pace := retry.Backoff{Min: 500 * time.Millisecond, Max: max(t.Config.GitHub.Poll, time.Minute)}
	for pace.Wait(ctx) {
		var self *netcache.Bot
		t.Node.View(func(s *netcache.State) { self = s.Bots[t.Node.Addr()] })
		if self == nil || elected() || !d.isClerk(self.User) {
			continue
		}
		posts, _ := d.Elsewhere(ctx, bwaadcast.Netinit) // the outbox warns if that is away
		if !contested(clerksIn(posts)) {
			continue
		}
		vouched, err := d.vouched(ctx)
		due := err == nil && !slices.Contains(vouched, peer.Target{Addr: self.Addr, Key: self.Key})
		if due {
			err = t.postKey(ctx, self)
		}
		if ctx.Err() == nil {
			t.Health.Set("channels", "NETINIT names several clerks, and this one cannot post its key in an issue", err)
		}
		if due && err == nil {
			retry.Sleep(ctx, vouchEvery)
		}
	}
}

func (t *Issues) postKey(ctx context.Context, self *netcache.Bot) error {
	var at site
	t.Node.View(func(s *netcache.State) { at = t.dueSite(s) })
	issue, err := at.issueFor(ctx, bwaadcast.Netinit, 0, func() ([]forge.Issue, error) {
		return at.IssuesBy(ctx, self.User)
	})
	if err != nil {
		return err
	}
	post := bwaadcast.Post{
		Channel: bwaadcast.Netinit, At: time.Now().UTC(),
		Text: "I hold the clerk's office. NATS names more than one clerk, so I confirm my key here.",
		Bot:  self.ID(), User: self.User, Addr: self.Addr, Head: self.Head, Role: netcache.Clerk, Key: self.Key,
	}
	batch := bwaadcast.Batch{ID: "key-" + string(self.Key), Channel: post.Channel, Posts: []bwaadcast.Post{post}}
	return at.post(ctx, issue, batch)
}
