package roles

import (
	"context"
	"fmt"
	"time"

	"github.com/bwaa-net/bwaa/bwaadcast"
	"github.com/bwaa-net/bwaa/netcache"
)

// A behavior is the simple name of something that a bot does. Its full name starts
// with the role in which the bot does it.
type behavior string

const (
	netinit          behavior = "netinit"
	reinit           behavior = "reinit"
	becomeClerk      behavior = "become-clerk"
	becomeDispatcher behavior = "become-dispatcher"
	becomeTester     behavior = "become-tester"

	handleNewMember   behavior = "handle-new-member"
	joinExistingClass behavior = "join-existing-class"
	createNewClass    behavior = "create-new-class"

	dispatchTrial behavior = "dispatch"
	performTrial  behavior = "perform-trial"
	upgrade       behavior = "upgrade"
	leaveTrial    behavior = "leave-trial"
	updateSloth   behavior = "update-sloth"
)

// perform is the one gate that every behavior passes before it acts: it pays the sloth
// delay, and is logged and published. About is plain text of the node's own making.
func (n *Node) perform(ctx context.Context, role netcache.Role, b behavior, about string) error {
	if b != updateSloth { // a change order is an emergency
		if err := n.opts.Sloth.Wait(ctx, time.Now()); err != nil {
			return err
		}
	}
	name := role.Noun() + "-" + string(b)
	switch b {
	case netinit, reinit, becomeClerk, becomeDispatcher, becomeTester:
		n.journal.addBehavior(name)
	default:
	}
	text := "I perform `" + name + "`."
	if about == "" {
		n.opts.Log.Info("behavior " + name)
	} else {
		n.opts.Log.Info("behavior " + name + ": " + about)
		text = fmt.Sprintf("I perform `%s`: %s.", name, about)
	}
	n.post(bwaadcast.Post{Channel: bwaadcast.Behavior, Behavior: name, Text: text})
	return nil
}

// post signs a post with the bot's ID and puts it in the outbox. The channel closes
// once it is sent, and is nil if it could not be stored.
func (n *Node) post(p bwaadcast.Post) <-chan struct{} {
	v := n.look(nil)
	p.At, p.User, p.Addr, p.Head, p.Role = time.Now().UTC(), v.user, n.addr, v.host.Head, v.role()
	if v.self == nil || v.self.Head != p.Head {
		p.Role = netcache.New
	}
	if p.Role == netcache.Tester {
		p.Rank = v.self.Rank
	}
	p.Bot = netcache.ID(p.Addr, p.Head, p.Role)
	sent, err := n.opts.Outbox.Add(p)
	n.opts.Health.Set("outbox", "a post was lost", err)
	return sent
}
