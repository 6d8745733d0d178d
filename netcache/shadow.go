package netcache

import "slices"

// TakesTrials reports whether b's host may run unmerged code at all. The clerk's does so only in a
// shadow and in a sandbox, and a deputy's never.
func (s *State) TakesTrials(b *Bot) bool {
	if !b.Tests || slices.Contains(s.Network.Settings.Deputies, b.Addr) {
		return false
	}
	return b.Addr != s.Network.Clerk || b.Condition.Shadow && b.Condition.Sandboxed
}

// standsIn reports whether b is a dispatcher that tries its class's code itself, for want of a tester.
// Only one in shadow mode can, since it stays where it is.
func (s *State) standsIn(b *Bot) bool {
	return b.Role.Dispatches() && b.Condition.Shadow && s.TakesTrials(b) &&
		!slices.ContainsFunc(s.Class(b.Head).Testers, s.TakesTrials)
}

// testersOf returns a new list of those who run a class's trials: its testers by rank, or their stand-in.
func (s *State) testersOf(head Head) []*Bot {
	class := s.Class(head)
	if class.Dispatcher != nil && s.standsIn(class.Dispatcher) {
		return []*Bot{class.Dispatcher}
	}
	return slices.Clone(class.Testers)
}

// triesInShadow reports whether b's trials end without the code going live. A singleton's always do.
func (b *Bot) triesInShadow() bool { return b.Condition.Shadow || b.Condition.Singleton }
