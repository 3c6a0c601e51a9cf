package router

import (
	"vtpe/bgp"
	"vtpe/bgp/wire"
	"vtpe/internal/model"
)

// errorCodes are OpenConfig's names for NOTIFICATION codes.
var errorCodes = map[uint8]string{
	1: "MESSAGE_HEADER_ERROR",
	2: "OPEN_MESSAGE_ERROR",
	3: "UPDATE_MESSAGE_ERROR",
	4: "HOLD_TIMER_EXPIRED",
	5: "FINITE_STATE_MACHINE_ERROR",
	6: "CEASE",
	7: "ROUTE_REFRESH_MESSAGE_ERROR",
}

// errorSubcodes are its names for their subcodes, but for zero.
var errorSubcodes = map[wire.Cause]string{
	0x0101: "CONNECTION_NOT_SYNCHRONIZED",
	0x0102: "BAD_MESSAGE_LENGTH",
	0x0103: "BAD_MESSAGE_TYPE",
	0x0201: "UNSUPPORTED_VERSION_NUMBER",
	0x0202: "BAD_PEER_AS",
	0x0203: "BAD_BGP_IDENTIFIER",
	0x0204: "UNSUPPORTED_OPTIONAL_PARAMETER",
	0x0206: "UNACCEPTABLE_HOLD_TIME",
	0x0207: "UNSUPPORTED_CAPABILITY",
	0x0301: "MALFORMED_ATTRIBUTE_LIST",
	0x0302: "UNRECOGNIZED_WELL_KNOWN_ATTRIBUTE",
	0x0303: "MISSING_WELL_KNOWN_ATTRIBUTE",
	0x0304: "ATTRIBUTE_FLAGS_ERROR",
	0x0305: "ATTRIBUTE_LENGTH_ERROR",
	0x0306: "INVALID_ORIGIN_ATTRIBUTE",
	0x0308: "INVALID_NEXT_HOP_ATTRIBUTE",
	0x0309: "OPTIONAL_ATTRIBUTE_ERROR",
	0x030a: "INVALID_NETWORK_FIELD",
	0x030b: "MALFORMED_AS_PATH",
	0x0501: "RECEIVE_UNEXPECTED_MESSAGE_OPENSENT",
	0x0502: "RECEIVE_UNEXPECTED_MESSAGE_OPENCONFIRM",
	0x0503: "RECEIVE_UNEXPECTED_MESSAGE_ESTABLISHED",
	0x0601: "MAX_NUM_PREFIXES_REACHED",
	0x0602: "ADMINISTRATIVE_SHUTDOWN",
	0x0603: "PEER_DE_CONFIGURED",
	0x0604: "ADMINISTRATIVE_RESET",
	0x0605: "CONNECTION_REJECTED",
	0x0606: "OTHER_CONFIG_CHANGE",
	0x0607: "CONN_COLLISION_RESOLUTION",
	0x0608: "OUT_OF_RESOURCES",
	0x0701: "INVALID_MESSAGE_LENGTH",
}

// messageLeaves are the leaves of the messages in one direction. The last three are of the last NOTIFICATION.
type messageLeaves struct{ updates, notifications, time, code, subcode string }

var (
	sentLeaves = messageLeaves{
		updates:       model.NeighborMessagesSentUpdate,
		notifications: model.NeighborMessagesSentNotification,
		time:          model.NeighborMessagesSentLastNotificationTime,
		code:          model.NeighborMessagesSentLastNotificationErrorCode,
		subcode:       model.NeighborMessagesSentLastNotificationErrorSubcode,
	}
	receivedLeaves = messageLeaves{
		updates:       model.NeighborMessagesReceivedUpdate,
		notifications: model.NeighborMessagesReceivedNotification,
		time:          model.NeighborMessagesReceivedLastNotificationTime,
		code:          model.NeighborMessagesReceivedLastNotificationErrorCode,
		subcode:       model.NeighborMessagesReceivedLastNotificationErrorSubcode,
	}
)

func (l *leaves) addMessages(at *messageLeaves, m bgp.Messages) {
	l.add(at.updates, m.Updates)
	l.add(at.notifications, m.Notifications)
	if m.Notifications == 0 {
		return
	}
	subcode := errorSubcodes[m.LastCause]
	if m.LastCause.Subcode() == 0 {
		subcode = "UNSPECIFIC"
	}
	l.addTime(at.time, m.LastNotification)
	l.addText(at.code, errorCodes[m.LastCause.Code()])
	l.addText(at.subcode, subcode)
}
