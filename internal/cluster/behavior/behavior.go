// Package behavior is what a bot does in public. Each behavior waits for the sloth delay, and is
// logged and posted.
package behavior

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/bwaa-net/bwaa/bwaadcast"
	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/cluster/member"
	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/sloth"
)

// A Name is the simple name of something that a bot does. Its full name starts
// with the role in which the bot does it.
type Name string

// The behaviors.
const (
	Netinit          Name = "netinit"
	Reinit           Name = "reinit"
	BecomeClerk      Name = "become-clerk"
	BecomeDispatcher Name = "become-dispatcher"
	BecomeTester     Name = "become-tester"

	HandleNewMember   Name = "handle-new-member"
	JoinExistingClass Name = "join-existing-class"
	CreateNewClass    Name = "create-new-class"

	DispatchTrial Name = "dispatch"
	PerformTrial  Name = "perform-trial"
	Upgrade       Name = "upgrade"
	LeaveTrial    Name = "leave-trial"
	updateSloth   Name = "update-sloth"
)

const keptRoleChanges = 1000

// A Performer performs the behaviors of one bot.
type Performer struct {
	self  *member.Member
	delay *sloth.Delay
	send  func(bwaadcast.Post) (sent <-chan struct{}, _ error)

	mu          sync.Mutex
	roleChanges []api.Behavior
}

// NewPerformer returns a Performer that gives its posts to send.
func NewPerformer(
	self *member.Member, delay *sloth.Delay, send func(bwaadcast.Post) (<-chan struct{}, error),
) *Performer {
	return &Performer{self: self, delay: delay, send: send}
}

// Perform is the one gate that every behavior passes before it acts: it pays the sloth
// delay, and is logged and published. About is plain text of the node's own making.
func (p *Performer) Perform(ctx context.Context, role netcache.Role, b Name, about string) error {
	if b != updateSloth { // a change order is an emergency
		if err := p.delay.Wait(ctx, time.Now()); err != nil {
			return err
		}
	}
	name := role.Noun() + "-" + string(b)
	switch b {
	case Netinit, Reinit, BecomeClerk, BecomeDispatcher, BecomeTester:
		p.remember(name)
	default:
	}
	text := "I perform `" + name + "`."
	if about == "" {
		p.self.Log.Info("behavior " + name)
	} else {
		p.self.Log.Info("behavior " + name + ": " + about)
		text = fmt.Sprintf("I perform `%s`: %s.", name, about)
	}
	p.Post(bwaadcast.Post{Channel: bwaadcast.Behavior, Behavior: name, Text: text})
	return nil
}

// Post signs a post with the bot's ID and puts it in the outbox. The channel closes
// once it is sent, and is nil if it could not be stored.
func (p *Performer) Post(post bwaadcast.Post) <-chan struct{} {
	v := p.self.Look(nil)
	post.At, post.User, post.Addr, post.Head, post.Role = time.Now().UTC(), v.User, p.self.Addr, v.Host.Head, v.Role()
	if v.Self == nil || v.Self.Head != post.Head {
		post.Role = netcache.New
	}
	if post.Role == netcache.Tester {
		post.Rank = v.Self.Rank
	}
	post.Bot = netcache.ID(post.Addr, post.Head, post.Role)
	sent, err := p.send(post)
	p.self.Health.Set("outbox", "a post was lost", err)
	return sent
}

// Introduce posts the bot's role to NETINIT, and a tester's rank to RANK.
func (p *Performer) Introduce() {
	self := p.self.Look(nil).Self
	if self == nil {
		return
	}
	p.Post(bwaadcast.Post{Channel: bwaadcast.Netinit, Key: p.self.Key,
		Text: fmt.Sprintf("I have joined the network as %s of `%s`.", self.Title(), self.Head.Short())})
	if self.Role == netcache.Tester {
		p.Post(bwaadcast.Post{Channel: bwaadcast.Rank, Key: p.self.Key,
			Text: fmt.Sprintf("My HEAD is `%s` and my rank is %d.", self.Head.Short(), self.Rank)})
	}
}

func (p *Performer) remember(name string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.roleChanges = p.roleChanges[max(0, len(p.roleChanges)+1-keptRoleChanges):]
	p.roleChanges = append(p.roleChanges, api.Behavior{At: time.Now().UTC(), Name: name})
}

// RoleChanges returns the latest behaviors by which the bot asked for a role or took one.
func (p *Performer) RoleChanges() []api.Behavior {
	p.mu.Lock()
	defer p.mu.Unlock()
	return append([]api.Behavior{}, p.roleChanges...)
}
