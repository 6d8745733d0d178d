package botworld

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/bwaa-net/bwaa/internal/botworld/mocksocial"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/netcache"
)

const maxBots = 100

// A Demo is what bwaa botworld was asked for.
type Demo struct {
	Binary  string
	Once    bool
	Bots    int
	Story   string
	Role    string
	Config  *config.Config // the user's own bot; nil for the sample
	Overlay string         // a file
}

// Stories lists what can happen to the sample bot.
func Stories() []string { return slices.Sorted(maps.Keys(stories)) }

// Validate reports what is wrong with the flags.
func (d *Demo) Validate() error {
	_, known := stories[d.Story]
	switch {
	case !known:
		return fmt.Errorf("there is no story %.40q; there are %s", d.Story, strings.Join(Stories(), ", "))
	case d.Config != nil && d.Story != "trials":
		return errors.New("with --config the story is that of your own branches")
	case !slices.Contains([]string{"", "clerk", "dispatcher", "tester"}, d.Role):
		return fmt.Errorf("--role is clerk, dispatcher or tester, not %.40q", d.Role)
	}
	least := stories[d.Story].bots
	if d.Role == "dispatcher" {
		least++ // the clerk is in a class of its own
	}
	if d.Bots < least || d.Bots > maxBots {
		return fmt.Errorf("--bots is from %d to %d here", least, maxBots)
	}
	return nil
}

// A demoRun is one run of a demo.
type demoRun struct {
	*Demo
	*World
	narrator
	overlay  overlay
	conflict Change   // for the sample bot
	branches []Change // of the user's clone
	pageURL  string
	chat     chatRoom
	star     *Node // plays the role
}

// Run tells the story on out. Unless d.Once is set, it then goes on until ctx ends.
func (d *Demo) Run(ctx context.Context, out io.Writer) (err error) {
	s := &demoRun{Demo: d, narrator: newNarrator(out)}
	defer s.out.Close()
	if s.overlay, err = readOverlay(d.Overlay); err != nil {
		return err
	}
	d.Role = cmp.Or(d.Role, s.overlay.role, "tester")
	if err := d.Validate(); err != nil {
		return &config.Error{File: d.Overlay, Key: "role", Problem: err.Error()}
	}
	if s.World, err = New(d.Binary); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.Close()) }()
	if err = s.stage(ctx); err == nil {
		err = stories[d.Story].tell(ctx, s)
	}
	switch {
	case ctx.Err() != nil && d.Once:
		return errors.New("stopped before the story was over")
	case ctx.Err() != nil:
		return nil
	case err != nil:
		return err
	}
	s.out.Doing("")
	s.conclude()
	if !d.Once {
		s.say("The network keeps running. Ctrl-C stops it and removes %s.", s.Dir)
		_ = s.until(ctx, 0, func(scene) error { return errors.New("no end") }) // it ends with ctx
	}
	return nil
}

// stage starts the network, one node after another so that the roles are as planned.
func (s *demoRun) stage(ctx context.Context) (err error) {
	if s.Config == nil {
		s.conflict, err = s.seedSample()
	} else {
		err = s.seedOwn(ctx)
	}
	if err != nil {
		return err
	}
	starIndex := map[string]int{"clerk": 0, "dispatcher": 1, "tester": 1}[s.Role]
	for i := range s.Bots {
		n, err := s.AddNode(s.cast(i, i == starIndex))
		if err != nil {
			return err
		}
		if i == starIndex {
			s.star = n
		}
		if i == 0 {
			if err := s.prepareClerk(n); err != nil {
				return err
			}
		}
		if err := errors.Join(s.joinChat(n), n.Start()); err != nil {
			return err
		}
		if err := awaitRole(ctx, n); err != nil {
			return err
		}
	}
	if s.pageURL, err = s.Page(s.breakBot); err != nil {
		return err
	}
	return s.introduce(ctx)
}

func (s *demoRun) cast(i int, star bool) NodeSpec {
	spec := NodeSpec{Layers: []string{fmt.Sprintf(sampleConfig, s.sampleServer())}}
	if s.Config != nil {
		spec = NodeSpec{Config: s.Config.File}
		if s.Config.Bot.Serve != nil {
			spec.Layers = []string{ownDoor(s.Config.Bot)}
		}
	}
	spec.Layers = append(spec.Layers, brisk, fmt.Sprintf("trial: {max_hosts: %d}", s.Bots), stories[s.Story].config(i))
	spec.Layers = append(spec.Layers, s.overlay.layers(i)...)
	if !star && s.needsStandIns() {
		spec.Final = s.standIn()
	}
	return spec
}

func (s *demoRun) prepareClerk(n *Node) error {
	s.Deliver(n)
	layer := fmt.Sprintf("announce:\n  mastodon: {url: %q, token: %s}\n  x: {api_url: %[1]q, api_key: %[3]s, "+
		"api_secret: %s, access_token: %s, access_secret: %s}\n",
		s.SocialURL, mocksocial.MastodonToken, mocksocial.XAPIKey, mocksocial.XAPISecret,
		mocksocial.XAccessToken, mocksocial.XAccessSecret)
	if s.Role == "dispatcher" {
		// The clerk dispatches for its own HEAD, so it needs another for the seat to be free.
		if _, err := Git(n.Clone, "", nil, "commit", "--quiet", "--allow-empty", "-m",
			"The clerk's own commit"); err != nil {
			return err
		}
	}
	return n.Configure(layer)
}

func awaitRole(ctx context.Context, n *Node) error {
	ctx, cancel := context.WithTimeout(ctx, stepPatience)
	defer cancel()
	return Await(ctx, func() error {
		page, err := n.Netinit(ctx)
		switch {
		case errors.Is(err, ErrExited):
			cancel()
		case err == nil && page.Role == netcache.New:
			err = fmt.Errorf("the node at %s has not joined", n.Addr)
		}
		return err
	})
}

func (s *demoRun) introduce(ctx context.Context) error {
	s.title("Botworld: %d real nodes, a real git repository and a mock GitHub, all on this machine.", s.Bots)
	for _, n := range s.Nodes()[:min(s.Bots, 8)] {
		page, err := n.Netinit(ctx)
		if err != nil {
			return err
		}
		role, note := page.Role.Noun(), ""
		if page.Rank != nil {
			role += fmt.Sprint(" ", *page.Rank)
		}
		if s.Config != nil && n == s.star {
			note = "  your bot"
		} else if s.needsStandIns() {
			note = "  a stand-in"
		}
		s.say("  %-10s  http://%s/%s", role, n.Addr, note)
	}
	if s.Bots > 8 {
		s.say("  and %d more testers", s.Bots-8)
	}
	if s.needsStandIns() {
		s.say("Your bot's checks name a fixed port, so it runs once. To run it on every node, " +
			"give each its {{port}} with --botworld.")
	}
	s.say("")
	return nil
}

func (s *demoRun) conclude() {
	if s.Once {
		return
	}
	clerk := s.Nodes()[0].Addr
	s.title("\nLook around:")
	s.say("  %s/  has buttons to open and merge pull requests, and to kill nodes", s.pageURL)
	s.inviteToChat()
	if s.Config == nil {
		s.say("  curl http://127.0.0.1:%d/greetings/1   # the bot itself, through the clerk's door",
			s.Nodes()[0].BotPort)
	}
	s.say("  curl http://%s/netinit", clerk)
	s.say("  curl http://%s/netcache", clerk)
	s.say("  curl %s/repos/%s/issues", s.GitHubURL, Repo)
	s.say("  curl %s/repos/%s/issues/%d/comments", s.GitHubURL, Repo, s.lastPR)
}
