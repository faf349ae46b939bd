/** A copy of the text that shares no memory. V8 keeps a whole string alive for as long as a piece cut from it is. */
export const copyOfText = (text: string): string => Buffer.from(text, 'utf16le').toString('utf16le');
