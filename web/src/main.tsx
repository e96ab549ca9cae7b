import { render } from 'preact';
import { keepLocks } from './locks/holding';
import { App } from './shell/App';
import { connect } from './state/connection';
import './styles/index.css';

keepLocks();
void connect();
render(<App />, document.body);
