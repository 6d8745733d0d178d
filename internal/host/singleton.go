package host

import (
	"os"
	"path/filepath"
	"sync"

	"github.com/bwaa-net/bwaa/internal/base/folder"
	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/host/runner"
)

// standbyFile is in the data folder of a host that stands by. It is empty, so that a full disk can take it.
const standbyFile = "standby"

// A singleton decides when a host runs a bot that must run once, and remembers that across a restart.
type singleton struct {
	host *Host
	turn *runner.Turn

	mu      sync.Mutex
	decided bool
	standby bool // what the file is to say
	named   bool // by the clerk, though the bot may still be stopping on another host
	vacant  bool // as the door was last told
}

// open sets the turn for a node that has just started. A host that ran the bot before gives the clerk
// a moment to say that another has taken over, and then runs it again.
func (s *singleton) open() {
	h := s.host
	if !h.config().Bot.Singleton {
		s.remember(true)
		return
	}
	_, err := os.Stat(s.path())
	wasActive := err != nil && h.live().Built != nil
	s.turn = runner.NewTurn(false, wasActive, h.status.refresh)
	s.remember(wasActive)
	if !wasActive {
		h.SetNamed(false)
		return
	}
	h.tasks.Go(func() {
		if retry.Sleep(h.life, h.config().Network.FailAfter) {
			s.set(true, false)
		}
	})
}

// SetActive has the host run a singleton, or stand by.
func (h *Host) SetActive(active bool) { h.singleton.set(active, true) }

// set turns the bot on or off. Without overrule, it does so only if nobody has yet.
func (s *singleton) set(active, overrule bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	active = active || !s.host.config().Bot.Singleton
	if on, _ := s.turn.On(); s.decided && (on == active || !overrule) {
		return
	}
	s.decided = true
	s.turn.Set(active)
	s.remember(active)
	s.tellDoor()
}

// SetNamed says whether the clerk has chosen this host for a singleton, so that its bot is about to start.
func (h *Host) SetNamed(named bool) {
	s := &h.singleton
	s.mu.Lock()
	defer s.mu.Unlock()
	s.named = named
	s.tellDoor()
}

// tellDoor has the door hold requests only if the bot runs here or is about to. The caller holds s.mu.
func (s *singleton) tellDoor() {
	returning := !s.decided && s.turn.Held()
	vacant := s.standsBy() && !s.named && !returning
	if front := s.host.kit.Load().Door; front != nil && vacant != s.vacant {
		s.vacant = vacant
		front.SetVacant(vacant)
	}
}

func (s *singleton) standsBy() bool {
	on, _ := s.turn.On()
	return !on
}

func (s *singleton) path() string { return filepath.Join(s.host.store.Dir(), standbyFile) }

// remember needs the lock, once the host is open.
func (s *singleton) remember(active bool) {
	s.standby = !active
	var err error
	switch _, missing := os.Lstat(s.path()); {
	case s.standby && missing != nil:
		err = os.WriteFile(s.path(), nil, 0o600)
	case active && missing == nil:
		err = os.RemoveAll(s.path())
	}
	s.host.opts.Health.Set("standby", "cannot write down whether this host runs the bot or stands by", err)
}

// mend puts the file right, if it was deleted or could not be written.
func (s *singleton) mend() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.remember(!s.standby)
}

// keepsData reports whether a move to another host would leave something behind.
func (s *singleton) keepsData() bool {
	h, bot := s.host, s.host.config().Bot
	return bot.Singleton && (len(bot.Persist) > 0 || !folder.Empty(h.store.Folders(h.store.Record().Accepted()).State))
}

// noteData tells the node whether the bot keeps data.
func (s *singleton) noteData() { s.host.status.setKeepsData(s.keepsData()) }
