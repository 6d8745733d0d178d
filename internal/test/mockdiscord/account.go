package mockdiscord

import (
	"time"

	"github.com/bwmarrin/discordgo"
)

// startsPerDay is how many sessions an account may start.
const startsPerDay = 1000

// Counts say what one bot has done.
type Counts struct {
	Identifies int
	TooSoon    int // those of them that came within five seconds of another
	Resumes    int
	Forbidden  int // posts for which it lacked the permission
}

type account struct {
	Counts
	started time.Time
	refusal int
	spent   int       // by other users of the token
	resets  time.Time // and until when
}

func (s *Server) account(user string) *account {
	if s.accounts == nil {
		s.accounts = map[string]*account{}
	}
	if s.accounts[user] == nil {
		s.accounts[user] = &account{}
	}
	return s.accounts[user]
}

func (s *Server) startLimit(user string) discordgo.SessionInformation {
	s.mu.Lock()
	defer s.mu.Unlock()
	a := s.account(user)
	used, left := a.Identifies, 24*time.Hour
	if until := time.Until(a.resets); until > 0 {
		used, left = used+a.spent, until
	}
	return discordgo.SessionInformation{
		Total: startsPerDay, Remaining: startsPerDay - used, ResetAfter: int(left.Milliseconds()), MaxConcurrency: 1,
	}
}

// Count returns what a bot has done so far.
func (s *Server) Count(user string) Counts {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.account(user).Counts
}

// Spend uses up some of a bot's session starts, for so long.
func (s *Server) Spend(user string, starts int, period time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.account(user).spent, s.account(user).resets = starts, time.Now().Add(period)
}

// Refuse answers each identify of a bot with a close code.
func (s *Server) Refuse(user string, code int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.account(user).refusal = code
}
